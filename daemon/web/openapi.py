"""The OpenAPI description of the HTTP API, made from the routes and their structs."""

import copy
import inspect
import re
from collections.abc import Sequence
from importlib import metadata
from typing import Any

import msgspec

from temcal.daemon.web.guard import OPEN_ROUTES, ErrorAnswer
from temcal.daemon.web.routes import Route

_JSON = "application/json"
_PATH_PARAMETER = re.compile(r"\{(\w+)(?::(?:[^{}]|\{[^{}]*\})*)?\}")
_TIME = 'ISO 8601 (UTC without an offset), "now", or a time ago such as "2h".'
_PARAMETERS = {
    "from": ("string", f"Start of the range: {_TIME} The default is 1h."),
    "to": ("string", f"End of the range (exclusive): {_TIME} The default is now."),
    "channel": (
        "string",
        "A channel's name. Where a route takes several, separate them by commas.",
    ),
    "kind": ("string", "Only events of these kinds, separated by commas."),
    "points": ("integer", "The most points in each series."),
    "limit": ("integer", "The most events in the answer."),
    "id": ("string", 'A calibration\'s id, or "latest".'),
    "name": ("string", "The name of one of the page's files."),
}


def describe(routes: Sequence[Route]) -> dict[str, Any]:
    kinds = [ErrorAnswer, *(r.hints["return"] for r in routes if r.content_type == _JSON)]
    kinds += [route.hints["body"] for route in routes if "body" in route.hints]
    found, components = msgspec.json.schema_components(
        kinds, ref_template="#/components/schemas/{name}"
    )
    schemas = dict(zip(kinds, found, strict=True))
    paths: dict[str, dict[str, Any]] = {}
    for route in routes:
        path = _PATH_PARAMETER.sub(r"{\1}", route.path)
        operation = _operation(route, schemas, components)
        if path in OPEN_ROUTES:
            operation["security"] = []
        paths.setdefault(path, {})[route.method.lower()] = operation
    token = {"type": "http", "scheme": "bearer", "description": "The bench's token."}
    return {
        "openapi": "3.1.0",
        "info": {"title": "temcal", "version": metadata.version("temcal")},
        "paths": paths,
        "components": {"schemas": components, "securitySchemes": {"token": token}},
    }


def _operation(route: Route, schemas: dict[Any, Any], components: dict[str, Any]) -> dict[str, Any]:
    is_json = route.content_type == _JSON
    content = {route.content_type: {"schema": schemas[route.hints["return"]]} if is_json else {}}
    error = {_JSON: {"schema": schemas[ErrorAnswer]}}
    operation: dict[str, Any] = {
        "summary": (inspect.getdoc(route.handler) or "").partition("\n")[0],
        "parameters": [
            *(_parameter(name, "path") for name in _PATH_PARAMETER.findall(route.path)),
            *(_parameter(name, "query") for name in route.query),
        ],
        # On loopback, reading needs no token.
        "security": [{"token": []}, *([{}] if route.method == "GET" else [])],
        "responses": {
            "200": {"description": "Done.", "content": content},
            "default": {"description": "The cause, and the remedy.", "content": error},
        },
    }
    if "body" in route.hints:
        name = schemas[route.hints["body"]]["$ref"].rpartition("/")[2]
        operation["requestBody"] = {"content": {_JSON: {"schema": _body(route, components[name])}}}
    return operation


def _parameter(name: str, place: str) -> dict[str, Any]:
    kind, description = _PARAMETERS[name]
    return {
        "name": name,
        "in": place,
        "required": place == "path",
        "description": description,
        "schema": {"type": kind},
    }


def _body(route: Route, struct_schema: dict[str, Any]) -> dict[str, Any]:
    """The struct's schema, as this route narrows it."""
    schema = copy.deepcopy(struct_schema)
    schema["additionalProperties"] = False
    for name in route.body_without:
        del schema["properties"][name]
    for name, default in route.body_defaults.items():
        schema["properties"][name]["default"] = default
        schema["required"].remove(name)
    return schema
