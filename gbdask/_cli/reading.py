"""The options that say how to read an input: those of `open_input`."""

import click

from .flags import stack

READING = (
    "array",
    "columns",
    "drop_columns",
    "encoding",
    "delimiter",
    "decimal",
    "header",
    "feature_dims",
    "nodata",
)

reading = stack(
    click.option(
        "--array", metavar="PATH", help="The array in a store, or a,b,c: one for each band."
    ),
    click.option(
        "--feature-dims",
        metavar="LIST",
        multiple=True,
        help="Cubes: the dimensions that make the columns.",
    ),
    click.option("--nodata", type=float, metavar="VALUE", help="A value that means missing."),
    click.option(
        "--columns", metavar="LIST", multiple=True, help="Use these: names, positions or 0:30."
    ),
    click.option("--drop-columns", metavar="LIST", multiple=True, help="Leave these out."),
    click.option("--encoding", metavar="NAME", help="Text files: the character encoding."),
    click.option("--delimiter", metavar="CHAR", help="Text files: a character, tab or space."),
    click.option("--decimal", metavar="CHAR", help="Text files: a point or a comma."),
    click.option(
        "--header", type=int, metavar="LINE", help="Text files: the line of names; 0 for none."
    ),
)
