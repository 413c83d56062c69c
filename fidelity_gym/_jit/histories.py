"""The compiled forms of what `overloaded.py` declares. They work on any model's history."""

from collections.abc import Callable
from typing import Any

from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic, overload

from fidelity_gym._jit.jit import _INLINED, callee


def type_of(function: Any) -> Any:
    context = njit(type_of).typingctx
    context.refresh()
    return context.resolve_value_type(function)


def overloaded_type(select: Callable[..., Any]) -> Any:
    def placeholder() -> None: ...

    @overload(placeholder, jit_options=_INLINED, strict=False)
    def _select(*arguments: Any) -> Any:
        target = callee(select(*arguments))

        def call(*arguments: Any) -> Any:
            return target(*arguments)

        call.__qualname__ = f"call_{target.py_func.__qualname__}"  # it is linked by name
        return call

    return type_of(placeholder)


@intrinsic
def state_arrays(typing_context: Any, history: Any, like: Any) -> Any:
    fields = zip(like.fields, like, strict=True)
    names = [name for name, part in fields if isinstance(part, types.Array) and part.mutable]
    names.sort(key=lambda name: name != "plays")
    places = [history.fields.index(name) for name in names]
    if any(history[place].layout != "C" or history[place].dtype.bitwidth != 64 for place in places):
        return None
    flat = types.Array(types.int64, 1, "C")
    result = types.UniTuple(flat, len(places))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        views, itemsize = [], context.get_constant(types.intp, 8)
        for place in places:
            part = builder.extract_value(values[0], place)
            array = context.make_array(history[place])(context, builder, part)
            view = context.make_array(flat)(context, builder)
            view.data = builder.bitcast(array.data, view.data.type)
            view.nitems, view.itemsize = array.nitems, itemsize
            view.shape = cgutils.pack_array(builder, [array.nitems])
            view.strides = cgutils.pack_array(builder, [itemsize])
            views.append(view._getvalue())
        return context.make_tuple(builder, result, views)

    return result(history, like), generate


@intrinsic
def history_at(typing_context: Any, like: Any, batch: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = []
        for place, kind in enumerate(like):
            part, rows = (builder.extract_value(each, place) for each in values[:2])
            start = context.make_array(batch[place])(context, builder, rows).data
            if isinstance(kind, types.Array):
                view = context.make_array(kind)(context, builder, part)
                view.data = builder.gep(start, [builder.mul(values[2], view.nitems)])
                view.meminfo = cgutils.get_null_value(view.meminfo.type)  # it owns no memory
                parts.append(view._getvalue())
            else:
                parts.append(context.unpack_value(builder, kind, builder.gep(start, [values[2]])))
        return context.make_tuple(builder, like, parts)

    return like(like, batch, types.intp), generate
