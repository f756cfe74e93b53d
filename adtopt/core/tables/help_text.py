"""What `help()` shows of a problem's class: its tables with their keys, and only its public members."""

import inspect
import textwrap
from typing import TYPE_CHECKING

from pydantic import BaseModel

from adtopt.core.tables.fields import section_in
from adtopt.core.tables.instance import Heading

if TYPE_CHECKING:
    from pydantic._internal._model_construction import ModelMetaclass
else:
    ModelMetaclass = type(BaseModel)

_OF_ANY_PROBLEM = {"model", "replace", "value", "to_dict", "replanned"}
_OF_A_SINGLE_TEST = {"block", "efficient_plans", "plan_from", "estimate", "loss", "variance", "violations"}
_PUBLIC = {*_OF_ANY_PROBLEM, *_OF_A_SINGLE_TEST, "relative_error"}


class PublicMembers(ModelMetaclass):
    """A metaclass that keeps pydantic's members, and the package's own helpers, out of `dir()`."""

    def __dir__(cls) -> list[str]:
        return sorted(_PUBLIC.intersection(super().__dir__()))


def with_parameters(model: type[BaseModel]) -> str:
    """The class's docstring, with a section for its arguments before the examples."""
    lines = ["Parameters", "----------"]
    heading_last = sorted(model.model_fields.items(), key=lambda item: item[0] in Heading.__annotations__)
    for name, field in heading_last:
        about = field.description or ""
        if table := section_in(field.annotation):
            summary = about or str(table.__doc__).splitlines()[0].rstrip(".")
            about = f"{summary}. Keys: {', '.join(table.model_fields)}"
        if about:
            lines += [name, textwrap.indent(textwrap.fill(f"{about}.", 96), "    ")]
    return inspect.cleandoc(model.__doc__ or "").replace("Examples\n", "\n".join([*lines, "", "Examples\n"]))
