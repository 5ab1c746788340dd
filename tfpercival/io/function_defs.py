"""The functions in a SavedModel's library, as TensorFlow's `FunctionDef` messages."""

import functools
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import tensorflow as tf


class _Operation(NamedTuple):
    """Attributes:
    is_pure: Whether its result depends on its inputs alone.
    function_attributes: The names of those of its attributes that hold functions.
    """

    is_pure: bool
    function_attributes: tuple[str, ...]


def with_callees(name: str, library: Mapping[str, Any]) -> dict[str, Any]:
    """A function of a library, followed by all that it calls, such as the bodies of its loops."""
    found = {name: library[name]}
    for callee in _mentioned(library[name]):
        if callee in library and callee not in found:
            found |= with_callees(callee, library)
    return found


def without_repeats(function: Any) -> Any:
    """A copy that keeps only the first of any operations that must give the same result.

    Tracing writes a constant out anew wherever it is used, so this about halves a function.
    """
    replacements: dict[str, str] = {}

    def renamed(reference: str) -> str:
        """A reference is `node:output:index`, or `^node` if that must only have run before."""
        node, colon, output = reference.partition(":")
        return replacements.get(node, node) + colon + output

    shorter = type(function)()
    shorter.CopyFrom(function)
    first_of: dict[bytes, str] = {}
    kept = []
    for node in shorter.node_def:
        name = node.name
        _strip_annotations(node)
        node.input[:] = [renamed(reference) for reference in node.input]
        first = first_of.setdefault(_content(node), name) if _described(node.op).is_pure else name
        if first == name:
            kept.append(node)
        else:
            replacements |= {name: first, f"^{name}": f"^{first}"}
    # A node may stand before one that it reads.
    for node in kept:
        node.input[:] = [renamed(reference) for reference in node.input]
    del shorter.node_def[:]
    shorter.node_def.extend(kept)
    for results in (shorter.ret, shorter.control_ret):
        results.update({name: renamed(reference) for name, reference in results.items()})
    return shorter


def _mentioned(function: Any) -> Iterator[str]:
    """The operations and the functions that a function names."""
    for node in function.node_def:
        yield node.op
        for name in _described(node.op).function_attributes:
            yield node.attr[name].func.name
            yield from (each.name for each in node.attr[name].list.func)


def _strip_annotations(node: Any) -> None:
    """Remove what does not change a node's result, and the runtime would only copy about."""
    node.ClearField("experimental_debug_info")
    if "_output_shapes" in node.attr:
        del node.attr["_output_shapes"]


def _content(node: Any) -> bytes:
    """All of a node but its name."""
    name = node.name
    node.ClearField("name")
    content: bytes = node.SerializeToString(deterministic=True)
    node.name = name
    return content


@functools.cache
def _described(operation: str) -> _Operation:
    """One that TensorFlow does not know is the call of a function in the library."""
    try:
        definition = _empty_graph().op_def_for_type(operation)
    except tf.errors.NotFoundError:
        return _Operation(is_pure=False, function_attributes=())
    function_attributes = tuple(each.name for each in definition.attr if "func" in each.type)
    return _Operation(not definition.is_stateful, function_attributes)


_empty_graph = functools.cache(tf.Graph)
