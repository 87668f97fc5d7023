import re

from starlette.applications import Starlette
from starlette.routing import Mount

from roomkit import RoomKit
from roomkit_rest import create_app
from tests.rest.support import client, problem


async def test_the_page_and_its_files_need_no_key_under_any_prefix():
    async with client(Starlette(routes=[Mount("/chat", create_app(RoomKit()))]), None) as api:
        for spelling in ("console", "console/", "console/index.html"):
            page = await api.get(f"/chat/{spelling}", follow_redirects=True)
            assert (page.status_code, page.url.path) == (200, "/chat/console")
        policy = page.headers["content-security-policy"]
        assert "default-src 'none'" in policy
        assert "unsafe" not in policy
        links = re.findall(r'(?:src|href)="([^"]+)"', page.text)
        assert "console/app.js" in links
        for link in links:
            found = await api.get(page.url.join(link))
            again = await api.get(found.url, headers={"If-None-Match": found.headers["etag"]})
            assert (found.status_code, again.status_code) == (200, 304)


async def test_nothing_else_is_served_and_the_demos_routes_are_absent():
    async with client(create_app(RoomKit()), None) as api:
        for path in ("/console/__init__.py", "/console/..%2F__init__.py", "/demo"):
            assert problem(await api.get(path)) == (404, "not_found")
