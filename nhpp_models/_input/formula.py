"""Formulas, through patsy directly: statsmodels' choice of engine must not change a fit."""

from __future__ import annotations

import ast
import copy
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
import patsy
import patsy.builtins
from pandas.api import types

from .._storage import Stored
from .._util.columns import aligned, as_numbers, column, refuse_dates
from .._util.common import Array, DataError, listing, warn
from .._util.findings import Finding, reported
from .._util.frames import is_foreign_column
from .namespace import SavedNamespace, namespace_state

_BUILTINS = {"np": np, **{name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}}
_ONE_TO_ONE = re.compile(r"(C|np\.(log|log2|log10|log1p|sqrt))\(\w+\)")
# Missing values are dealt with before patsy sees them, so it must drop nothing.
_KEEP_ROWS = patsy.NAAction(NA_types=[])


def caller_environment(eval_env: Any) -> Mapping[str, Any]:
    """The names that a formula may use. Call this directly from the public function."""
    if isinstance(eval_env, Mapping):
        return eval_env
    if eval_env == -1:
        return {}
    return patsy.EvalEnvironment.capture(eval_env or 0, reference=2).namespace


@lru_cache(maxsize=64)
def _parsed(text: str) -> patsy.ModelDesc:
    return patsy.ModelDesc.from_formula(text)


def _quoted(node: ast.AST) -> str | None:
    if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "Q" and node.args:
        return getattr(node.args[0], "value", None)
    return None


def _tree(code: str) -> ast.expr:
    try:
        return ast.parse(code.strip(), mode="eval").body
    except SyntaxError:
        raise DataError(
            f'{code!r} in the formula is not a name or an expression. Quote a column as Q("{code}").'
        ) from None


def _names(code: str, called: bool = False) -> list[str]:
    """The names that the code reads, or those that it calls. A column may share its name with a function."""
    nodes = list(ast.walk(_tree(code)))
    functions = [node.func for node in nodes if isinstance(node, ast.Call)]
    names = (n.id if isinstance(n, ast.Name) else _quoted(n) for n in nodes if (n in functions) == called)
    return [name for name in names if name is not None]


def _read_by(code: str, frame: pd.DataFrame) -> dict[str, pd.Series]:
    return {name: _widened(frame[name]) for name in _names(code) if name in frame.columns}


def _widened(values: pd.Series) -> pd.Series:
    """Narrow or unsigned integers wrap around in arithmetic, which those of new rows would not."""
    plain = isinstance(values.dtype, np.dtype) and values.dtype.kind in "iu"
    return values.astype(np.int64) if plain and values.dtype != np.int64 else values


def _settings(code: str) -> set[str]:
    """The names that the code only looks values up in, or hands to a function beside its data."""
    settings = []
    for node in ast.walk(_tree(code)):
        if isinstance(node, ast.Subscript):
            settings.append(node.value)
        if isinstance(node, ast.Call):
            # In x.isin(values), the data come before the dot.
            method = isinstance(node.func, ast.Attribute) and node.func.attr in ("isin", "map", "replace")
            settings += [*node.args[0 if method else 1 :], *(keyword.value for keyword in node.keywords)]
    return {node.id for node in settings if isinstance(node, ast.Name)}


def _one_a_row(value: Any, rows: int, setting: bool) -> bool:
    if isinstance(value, np.ndarray | pd.Series):
        return value.shape == (rows,)
    sequences = list | tuple | range | pd.Index | pd.api.extensions.ExtensionArray
    if setting or not (isinstance(value, sequences) or is_foreign_column(value)):
        return False
    return len(value) == rows and np.ndim(value[0]) == 0


def _refuse_respelled(name: str, frame: pd.DataFrame) -> None:
    """Python rewrites some letters in names: the micro sign becomes a Greek mu."""
    for written in frame.columns:
        if isinstance(written, str) and unicodedata.normalize("NFKC", written) == name:
            cause = f"Column {written!r} has a character that Python changes in a formula."
            advice = f'Write it as Q("{written}"), or rename the column.'
            raise reported(DataError, Finding("unquoted_column", cause, advice, {"column": written}))


def bare_name(code: str) -> str | None:
    """The column, if the code is nothing but a column."""
    node = _tree(code)
    return node.id if isinstance(node, ast.Name) else _quoted(node)


@dataclass(frozen=True, eq=False)
class Formula(Stored, stored_as="Formula"):
    """A formula with the columns it reads and the caller's objects it uses, as they were at the call."""

    text: str
    variables: tuple[str, ...]  # columns on the right side
    namespace: Mapping[str, Any]

    def _state(self) -> dict[str, Any]:
        return {**super()._state(), "namespace": namespace_state(self.namespace)}

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Formula:
        return cls(**{**state, "namespace": SavedNamespace(state["namespace"])})

    @classmethod
    def bind(cls, text: str, frame: pd.DataFrame, environment: Mapping[str, Any]) -> tuple[Formula, str]:
        """Also returns the column of ages. Any that are computed or lie outside `frame` are added to it."""
        if not isinstance(text, str):
            raise TypeError(f"formula must be text such as 'age ~ site', not {type(text).__name__}.")
        try:
            description = _parsed(text)
        except patsy.PatsyError as error:
            raise DataError(f"The formula cannot be read: {error}") from None
        left = [factor.code for term in description.lhs_termlist for factor in term.factors]
        if len(left) != 1:
            raise DataError(f"The left side of {text!r} must be one column, the age: as in 'days ~ site'.")
        right = [name for code in _codes(description) for name in _names(code)]
        functions = [name for code in (*left, *_codes(description)) for name in _names(code, called=True)]
        namespace = {name: environment[name] for name in functions if callable(environment.get(name))}
        if "strata" in functions and "strata" not in namespace:
            cause = "A formula has no strata() here, as it has in R."
            advice = 'Take it out, and name the column in a keyword, as in strata="material".'
            raise reported(DataError, Finding("strata_in_formula", cause, advice))
        settings = {name for code in _codes(description) for name in _settings(code)}
        for name in dict.fromkeys(_names(left[0]) + right):
            if name in frame.columns:
                column(frame, name, "The formula")
            elif name in environment:
                value = environment[name]
                if _one_a_row(value, len(frame), name in settings):
                    frame[name] = aligned(value, frame.index, repr(name))
                elif isinstance(value, list | dict | set | np.ndarray | pd.Series):
                    # The caller may go on to change it.
                    namespace[name] = value.copy() if isinstance(value, pd.Series) else copy.copy(value)
                else:
                    namespace[name] = value
            else:
                _refuse_respelled(name, frame)
        formula = cls(text, tuple(n for n in dict.fromkeys(right) if n in frame.columns), namespace)
        for code in (*left, *_codes(description)):
            if (bare := bare_name(code)) is not None:
                column(frame, bare, "The formula")
        age = bare_name(left[0])
        if age is None:
            age = left[0]
            try:
                frame[age] = patsy.EvalEnvironment([namespace, _BUILTINS]).eval(
                    age, inner_namespace=_read_by(age, frame)
                )
            except Exception as error:
                raise DataError(
                    f"The left side of the formula, {age}, cannot be computed: {error}"
                ) from error
        return formula, age

    def sources(self, frame: pd.DataFrame) -> tuple[str, ...]:
        """The columns that the left side is computed from; none if it is a column itself."""
        code = _parsed(self.text).lhs_termlist[0].factors[0].code
        return () if bare_name(code) else tuple(name for name in dict.fromkeys(_names(code)) if name in frame)

    def columns_in(self, term: patsy.Term) -> tuple[str, ...]:
        read = {name for factor in term.factors for name in _names(factor.code)}
        return tuple(name for name in self.variables if name in read)

    @property
    def _right(self) -> list[str]:
        return _codes(_parsed(self.text))

    @property
    def has_user_functions(self) -> bool:
        """Whether the right side uses something of the caller's that could change after the fit."""
        names = {name for code in self._right for called in (True, False) for name in _names(code, called)}
        users_names = names & set(getattr(self.namespace, "stored", self.namespace))
        return bool(users_names - {"np", "pd"})

    @property
    def acts_row_by_row(self) -> bool:
        """Whether each factor is a one-to-one function of a column, so that one row a window is enough."""
        known = self.namespace.get("np", np) is np and not {"C", "Q"} & set(self.namespace)
        simple = all(bare_name(code) or _ONE_TO_ONE.fullmatch(code) for code in self._right)
        return known and simple and not self.has_user_functions

    def build(self, frame: pd.DataFrame) -> tuple[Array, patsy.DesignInfo]:
        description = patsy.ModelDesc([], _parsed(self.text).rhs_termlist)
        codes = _codes(description)
        if not description.rhs_termlist:
            raise DataError(f"The formula {self.text!r} has no terms. For no covariates, write '~ 1'.")
        columns = {}
        for name in self.variables:
            uses = [code for code in codes if name in _names(code)]
            bare = [bare_name(code) == name for code in uses]
            only_levels = all(is_bare or code == f"C({name})" for code, is_bare in zip(uses, bare))
            columns[name] = _for_patsy(frame[name], any(bare), only_levels)
        try:
            with np.errstate(all="ignore"):
                data = columns or pd.DataFrame(index=frame.index)
                matrix = patsy.dmatrix(
                    description, data, patsy.EvalEnvironment([self.namespace, _BUILTINS]), _KEEP_ROWS
                )
        except patsy.PatsyError as error:
            raise DataError(f"The formula cannot be computed from the table: {error}") from error
        if len(matrix) != len(frame):
            raise DataError(f"The formula gives {len(matrix):,} rows, but the table has {len(frame):,}.")
        for factor, info in matrix.design_info.factor_infos.items():
            if info.type == "categorical":
                _check_levels(factor.code, info.categories)
        return np.asarray(matrix), matrix.design_info

    def apply(self, info: patsy.DesignInfo, frame: pd.DataFrame, fitted: pd.DataFrame) -> Array:
        """The design of new rows, with the levels and centring of the fit, whose rows are `fitted`."""
        names = dict.fromkeys(name for term in info.terms for name in self.columns_in(term))
        columns = {name: _as_at_the_fit(frame[name], fitted[name]) for name in names}
        try:
            with np.errstate(all="ignore"):
                data = columns or pd.DataFrame(index=frame.index)
                return np.asarray(patsy.build_design_matrices([info], data, _KEEP_ROWS)[0])
        except patsy.PatsyError as error:
            raise DataError(f"These covariates do not fit the model. {_explained(error)}") from None

    def factor_values(self, info: patsy.DesignInfo, frame: pd.DataFrame) -> pd.DataFrame:
        """Each factor of the right side as the user wrote it, before any coding."""
        environment = patsy.EvalEnvironment([{"C": lambda v, *a, **k: v}, self.namespace, _BUILTINS])
        columns = {}
        for factor in info.factor_infos:
            values = environment.eval(factor.code, inner_namespace=_read_by(factor.code, frame))
            columns[factor.code] = pd.Series(values).reset_index(drop=True)
        return pd.DataFrame(columns)[_codes(patsy.ModelDesc([], info.terms))]


def _codes(description: patsy.ModelDesc) -> list[str]:
    return list(dict.fromkeys(factor.code for term in description.rhs_termlist for factor in term.factors))


def _explained(error: patsy.PatsyError) -> str:
    term = "A term" if error.origin is None else f"The term {error.origin.relevant_code()}"
    if "outermost knots" in error.message:
        return (
            f"{term} cannot reach beyond the values that it was fitted to. Fit again with lower_bound= and "
            "upper_bound= in bs(), or use cr(), which runs on in a straight line."
        )
    if re.search("mismatching levels|columns instead of", error.message):
        return (
            f"{term} takes its levels from the rows that it is given, so for new rows it would not mean what "
            "it did at the fit. Fit again with C(x), a stateful transform that remembers the levels, and "
            "write out any bins, as in pd.cut(x, [0, 10, 99])."
        )
    return str(error)


def _as_at_the_fit(values: pd.Series, fitted: pd.Series) -> pd.Series:
    """A formula can read the order and the codes of categories, so new rows get those of the fit."""
    values = values.astype(object) if values.dtype == "category" else values
    if fitted.dtype == "category":
        kind = fitted.cat.remove_unused_categories().dtype
        unseen = values[~values.astype(object).isin(kind.categories.tolist())]
        if unseen.empty:
            return values.astype(object).astype(kind)
        if kind.ordered and not types.is_numeric_dtype(kind.categories):
            raise DataError(
                f"These covariates do not fit the model: {fitted.name!r} has {listing(unseen.unique())}, "
                f"and its levels at the fit were {listing(kind.categories, 12)}."
            )
    return _for_patsy(values, False, False)


def _for_patsy(values: pd.Series, bare: bool, only_levels: bool) -> pd.Series:
    """A column in a type that patsy reads as meant: it takes anything it does not know for categories."""
    label = f"Covariate {values.name!r}"
    if bare:
        refuse_dates(values, label)
    if isinstance(values.dtype, pd.CategoricalDtype):
        return values.cat.remove_unused_categories()
    if values.dtype == object:
        kind = types.infer_dtype(values)
        if kind in ("integer", "boolean"):
            return _widened(values.infer_objects())
        if kind in ("floating", "mixed-integer-float", "decimal") or (bare and kind.startswith("mixed")):
            return pd.Series(as_numbers(values, label), index=values.index, name=values.name)
    if types.is_numeric_dtype(values.dtype):
        return _widened(values.astype(getattr(values.dtype, "numpy_dtype", values.dtype)))
    if types.is_string_dtype(values):
        # Patsy looks text up row by row, but takes a Categorical's codes as they are.
        return values.astype(object).astype("category") if only_levels else values.astype(object)
    return values


def _check_levels(code: str, levels: tuple[Any, ...]) -> None:
    if len(levels) == 1:
        raise DataError(f"Covariate {code!r} is constant: its only level is {listing(levels)}. Remove it.")
    if code.startswith("C("):
        return
    refuse_dates(pd.Series(levels), f"Covariate {code!r}")
    text = pd.Series(levels, dtype=object).map(str)
    if isinstance(levels[0], str) and len(levels) > 2 and text.str.fullmatch(r"-?\d+[.,]\d+").mean() > 0.5:
        warn(
            f"Covariate {code!r} holds numbers as text, such as {listing(levels, 3)}, so it is fitted as "
            f"{len(levels):,} categories. Convert it with pd.to_numeric, or write C({code}) if that is meant."
        )
