"""``selection.where``: a cut written over the measurements. Its syntax tree is walked here, and never executed."""

import ast
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import reduce
from itertools import chain, pairwise
from typing import Any, ClassVar, NoReturn

import numpy as np

from c4dask.core.errors import C4Error, suggest
from c4dask.photometry.measurements import COLUMNS, Photometry, column_names

ARITHMETIC: dict[type, np.ufunc] = {ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide}
ARITHMETIC[ast.Pow] = np.power
COMPARISONS: dict[type, np.ufunc] = {ast.Lt: np.less, ast.LtE: np.less_equal, ast.Eq: np.equal}
COMPARISONS |= {ast.Gt: np.greater, ast.GtE: np.greater_equal, ast.NotEq: np.not_equal}
KINDS: dict[type, str] = {ast.Call: "a call", ast.Attribute: "an attribute", ast.Subscript: "an index"}
ALLOWED = "It takes measurements, numbers, + - * / **, comparisons, brackets, and, or and not."
LONGEST = 600


@dataclass(frozen=True)
class Expression:
    """Refuses a ``text`` that is no cut over these ``bands``."""

    text: str
    bands: tuple[str, ...]
    correction_errors: tuple[float, ...]
    extras: tuple[str, ...] = ()
    setting: ClassVar[str] = "selection.where"

    def __post_init__(self) -> None:
        none = np.empty((0, len(self.bands)))
        self.holds(Photometry(none, none, np.empty(0), np.empty((0, 2)), np.empty((0, len(self.extras)))))

    def holds(self, sources: Photometry) -> np.ndarray:
        """A comparison with a missing value is undecided, and so is its opposite. An undecided source fails."""
        with np.errstate(all="ignore"):
            return np.broadcast_to(self._truth(self._tree(), self._values(sources)) == 1, sources.ci.shape)

    def unmeasured(self, sources: Photometry) -> list[str]:
        """The names in it for which none of these sources has a value."""
        values = self._values(sources)
        names = {node.id for node in ast.walk(self._tree()) if isinstance(node, ast.Name)}
        return sorted(name for name in names if len(sources.ci) and np.isnan(values[name.lower()]).all())

    def terms(self) -> list["Expression"]:
        """The parts that must all hold."""
        tree = self._tree()
        parts = tree.values if isinstance(tree, ast.BoolOp) and isinstance(tree.op, ast.And) else [tree]
        return [replace(self, text=ast.unparse(part)) for part in parts]

    def needed_bands(self) -> list[int]:
        """Those without which no source can pass."""
        plain = (tree for term in self.terms() if isinstance(tree := term._tree(), ast.Compare))
        names = {node.id.lower() for tree in plain for node in ast.walk(tree) if isinstance(node, ast.Name)}
        return [
            index
            for index, band in enumerate(self.bands)
            if any(name.endswith((f"mag_{band.lower()}", f"err_{band.lower()}")) for name in names)
        ]

    def _tree(self) -> ast.expr:
        if len(self.text) > LONGEST:
            self._refuse(f"is longer than {LONGEST} characters.")
        try:
            return ast.parse(" ".join(self.text.replace("\u2212", "-").split()), mode="eval").body
        except (SyntaxError, ValueError, RecursionError):
            self._refuse(f"cannot be read. {ALLOWED}")

    def _values(self, sources: Photometry) -> dict[str, np.ndarray]:
        values = sources.columns(self.bands, extras=self.extras)
        for band, of_correction in zip(self.bands, self.correction_errors, strict=True):
            values[f"measured_mag_{band}"] = values[f"mag_{band}"]
            values[f"err_{band}"] = np.hypot(values[f"phot_err_{band}"], of_correction)
        return {name.lower(): column for name, column in values.items()}

    def _truth(self, node: ast.expr, values: Mapping[str, np.ndarray]) -> Any:
        """1 for true, -1 for false, and 0 for undecided."""
        match node:
            case ast.BoolOp(op, parts):
                truths = (self._truth(part, values) for part in parts)
                return reduce(np.minimum if isinstance(op, ast.And) else np.maximum, truths)
            case ast.BinOp(left, ast.BitAnd() | ast.BitOr() as op, right):
                truths = (self._truth(part, values) for part in (left, right))
                return reduce(np.minimum if isinstance(op, ast.BitAnd) else np.maximum, truths)
            case ast.UnaryOp(ast.Not() | ast.Invert(), operand):
                return -self._truth(operand, values)
            case ast.Compare(left, ops, others) if all(type(op) in COMPARISONS for op in ops):
                pairs = pairwise([self._number(part, values) for part in (left, *others)])
                truths = (
                    np.where(np.isnan(a) | np.isnan(b), 0, 2 * COMPARISONS[type(op)](a, b) - 1)
                    for op, (a, b) in zip(ops, pairs, strict=True)
                )
                return reduce(np.minimum, truths)
        self._number(node, values)
        self._refuse(f"has {ast.unparse(node)}, which is no comparison. Write one, such as ci < 2.2.")

    def _number(self, node: ast.expr, values: Mapping[str, np.ndarray]) -> Any:
        match node:
            case ast.Constant(value) if type(value) in (int, float):
                return np.float64(str(value))
            case ast.Name(name) if name.lower() in values:
                return values[name.lower()]
            case ast.Name(name):
                known = [*chain(*column_names(self.bands, COLUMNS).values()), *(f"err_{band}" for band in self.bands)]
                known += self.extras
                self._refuse(f"has the unknown name {name}.{suggest(name, known)} It knows {', '.join(known)}.")
            case ast.UnaryOp(ast.USub() | ast.UAdd() as op, operand):
                return self._number(operand, values) * (-1 if isinstance(op, ast.USub) else 1)
            case ast.BinOp(left, op, right) if type(op) in ARITHMETIC:
                return ARITHMETIC[type(op)](self._number(left, values), self._number(right, values))
        self._refuse(f"has {KINDS.get(type(node), 'a part that is not allowed')}: {ast.unparse(node)}. {ALLOWED}")

    def _refuse(self, cause: str) -> NoReturn:
        raise C4Error(f"{self.setting} {cause}") from None
