"""An example of a package that extends evdsl."""

from pathlib import Path

from evdsl.plugins import Family, Hooks

FAMILY = Family(
    Path(__file__).parent,
    components={
        "transformer": Hooks(replay="evdsl_transformers.heating:replay", figures="evdsl_transformers.heating:figures"),
    },
    readers={"logger": "evdsl_transformers.logger:read"},
)
