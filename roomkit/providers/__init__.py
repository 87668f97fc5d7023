"""One module or folder per vendor. Importing this package loads none of them."""
