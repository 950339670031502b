"""The page's own files, and plotly.js from the installed `plotly` package."""

import asyncio
import gzip
import importlib.util
from pathlib import Path

from aiohttp import web

from temcal.daemon.web.requests import Refusal

_FOLDER = Path(__file__).with_name("static")
_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}


def _files() -> dict[str, Path]:
    files = {file.name: file for file in _FOLDER.iterdir() if file.suffix in _TYPES}
    # Found without importing plotly, which would cost the daemon tens of megabytes.
    if (plotly := importlib.util.find_spec("plotly")) and plotly.origin:
        files["plotly.min.js"] = Path(plotly.origin).parent / "package_data" / "plotly.min.js"
    return files


class Assets:
    def __init__(self) -> None:
        self._files = _files()
        self._compressed: dict[str, tuple[str, bytes]] = {}

    async def serve(self, request: web.Request) -> web.Response:
        """The page, or one of its files."""
        name = request.match_info.get("name", "index.html")
        if (file := self._files.get(name)) is None or not file.is_file():
            raise Refusal(404, "There is no such file.")
        status = file.stat()
        version = f'W/"{status.st_mtime_ns:x}-{status.st_size:x}"'
        headers = {"ETag": version, "Cache-Control": "no-cache", "Vary": "Accept-Encoding"}
        if request.headers.get("If-None-Match") == version:
            return web.Response(status=304, headers=headers)
        if "gzip" in request.headers.get("Accept-Encoding", ""):
            if self._compressed.get(name, ("",))[0] != version:
                packed = await asyncio.to_thread(lambda: gzip.compress(file.read_bytes(), 4))
                self._compressed[name] = (version, packed)
            body, headers["Content-Encoding"] = self._compressed[name][1], "gzip"
        else:
            body = await asyncio.to_thread(file.read_bytes)
        return web.Response(
            body=body, headers=headers, content_type=_TYPES[file.suffix], charset="utf-8"
        )
