"""Making an input ready for the stages: its transform, its projected copy, and a plan that fits."""

from __future__ import annotations

from .._inputs import Source
from .._model import Model
from .._model.choices import Choices
from .._transform import Transform
from .context import Context
from .learning import learn_transform, project_rows, rows_to_read
from .partitions import PreparedInput
from .plan import make_plan
from .warmup import prepare_to_grow, prepare_to_label


def learn_and_project(source: Source, choices: Choices, context: Context) -> Choices:
    """Anew, even if the choices come from a model, unless this run has done both already."""
    old = choices.transform
    if rows_to_read(source, old, context)[0] is not source:
        return choices
    fresh = Transform.of(choices.settings, old.n_columns, old.feature_names, old.takes_sparse)
    choices = choices.through(fresh)
    rows = plan_growth(source, choices, context)
    transform = learn_transform(rows, context)
    if transform.projects:
        project_rows(rows._replace(transform=transform), context)
    return choices.through(transform)


def project_once(model: Model, source: Source, context: Context) -> None:
    """project (input, if there are axes, and this run has no copy of these rows yet)"""
    if model.transform.projects and rows_to_read(source, model.transform, context)[0] is source:
        project_rows(plan_labels(model, source, context), context)


def plan_growth(source: Source, choices: Choices, context: Context) -> PreparedInput:
    """Size the tasks of a fit to the workers, or refuse it."""
    capacity, here = context.capacity(), context.in_memory
    source, transform = rows_to_read(source, choices.transform, context)
    plan = make_plan(source, choices, capacity, context.subtree_rows, in_memory=here)
    name = f"tree-{'auto' if choices.delta_is_auto else choices.delta}"
    name += f"-{source.n_columns}-{transform.width}"
    rows = PreparedInput(source, transform, context.keep_plan(plan, name), only_weighty=True)
    prepare_to_grow(rows, choices, context)
    return rows


def plan_sample(sample: Source, choices: Choices, context: Context) -> PreparedInput:
    """Likewise, for the rows that stand for the input. They are prepared already."""
    capacity, here = context.capacity(), context.in_memory
    plan = make_plan(
        sample, choices, capacity, context.subtree_rows, in_memory=here, is_sample=True
    )
    as_read = Transform(sample.n_columns, None, ())
    return PreparedInput(sample, as_read, context.keep_plan(plan, f"sample-{choices.delta}"))


def plan_labels(
    model: Model,
    source: Source,
    context: Context,
    choices: Choices | None = None,
    outside: bool = False,
) -> PreparedInput:
    """Likewise, for sending rows through a finished tree."""
    choices = choices or Choices.of_model(model, source.n_rows)
    capacity, n_nodes = context.capacity(), len(model.tree.left)
    source, transform = rows_to_read(source, model.transform, context)
    plan = make_plan(source, choices, capacity, in_memory=context.in_memory, n_nodes=n_nodes)
    name = f"labels-{source.n_rows}-{source.n_columns}"
    rows = PreparedInput(source, transform, context.keep_plan(plan, name))
    prepare_to_label(rows, choices, outside, context)
    return rows
