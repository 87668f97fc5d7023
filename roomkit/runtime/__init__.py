"""Small asyncio tools with no knowledge of rooms: time, tasks, locks, batches and logs."""
