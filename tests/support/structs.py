"""Structs for tests, made from the few fields that a test cares about."""

from functools import cache

import msgspec
from msgspec import inspect as types

_type_info = cache(types.type_info)
_EMPTY = {
    types.StrType: "",
    types.IntType: 0,
    types.FloatType: 0.0,
    types.BoolType: False,
    types.ListType: [],
    types.DictType: {},
    types.StructType: {},
}


def filled(kind, given):
    """Fields that are left out are empty. An unknown field fails, so a rename cannot go unseen."""
    return msgspec.convert(_fill(_type_info(kind), given), kind)


def _fill(kind, given):
    if isinstance(kind, types.UnionType):
        return given if given is None else _fill(kind.types[0], given)
    if isinstance(kind, types.ListType):
        return [_fill(kind.item_type, item) for item in given]
    if isinstance(kind, types.DictType):
        return {key: _fill(kind.value_type, item) for key, item in given.items()}
    if not isinstance(kind, types.StructType):
        return given
    fields = {field.name: field for field in kind.fields}
    empty = {name: _empty(field.type) for name, field in fields.items() if field.required}
    return {name: _fill(fields[name].type, value) for name, value in (empty | given).items()}


def _empty(kind):
    if isinstance(kind, types.LiteralType):
        return kind.values[0]
    if isinstance(kind, types.TupleType):
        return [_empty(item) for item in kind.item_types]
    return _EMPTY.get(type(kind))
