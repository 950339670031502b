"""Arrays and files in, results out: no network and no asyncio."""
