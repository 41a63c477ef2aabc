"""Pointwise functional kriging (Giraldo, Delicado and Mateu 2010): each site's weight is a curve, λ_i(t) = b_iᵀ B(t).

With v_u(t) the variance of structure u at t and G_u = ∫ v_u B Bᵀ dt, the integrated error is least for the
cokriging weights of Σ_u Γ_u ⊗ G_u, applied to the coefficients of the constant 1.
"""

from dataclasses import dataclass, replace

import numpy as np

from xfkrig.data.curves.axis import Axis
from xfkrig.data.curves.bases import Basis, BSpline, as_basis
from xfkrig.data.curves.quadrature import gauss_legendre
from xfkrig.data.curves.smoothing import Curves
from xfkrig.data.observations import Observations
from xfkrig.methods.composite.coregionalized import Coregionalized, CoregionalizedFit
from xfkrig.methods.composite.method import simplest_adequate
from xfkrig.methods.composite.parts import Part
from xfkrig.methods.composite.predictor import CompositeParameters
from xfkrig.methods.interface import Options
from xfkrig.solvers.coupled.outputs import CurveOutput
from xfkrig.solvers.coupled.system import decouple
from xfkrig.support.arguments import is_auto
from xfkrig.support.arrays import Floats
from xfkrig.support.errors import KrigingError
from xfkrig.support.storable import storable

_CONSTANT = BSpline(1, order=1)
_AUTO_SIZES = (4, 7, 12)
_EVIDENCE = 0.5
# Where no structure has any variance, this much of the trace model settles the weights.
_LEAST_VARIANCE = 1e-9


class Pwfk(Coregionalized):
    shrinks = False

    def __init__(
        self, options: Options, *, model: object = "auto", basis: object = "auto", weight_basis: object = "auto"
    ) -> None:
        super().__init__(options, model=model, basis=basis)
        self.weight_basis = None if is_auto(weight_basis) else as_basis(weight_basis, "weight_basis", "'auto'")
        if self.weight_basis and self.weight_basis._penalty:
            raise KrigingError(f"weight_basis={weight_basis!r} has a penalty, which does not apply. Leave it out.")

    def estimate_exactly(self, observations: Observations) -> CompositeParameters:
        fit = self.coregionalize(observations)
        candidates = [_parameters(fit, basis) for basis in self._weight_bases(observations.axis)]
        # A given model has no error of estimation, so more freedom in the weights can only help.
        return candidates[simplest_adequate(candidates, fit.completion, _EVIDENCE) if self.estimates else -1]

    def _weight_bases(self, axis: Axis) -> list[Basis]:
        template = self.weight_basis or BSpline("auto")
        if len(axis) == 1:
            if self.weight_basis not in (None, _CONSTANT):
                raise KrigingError("The curves have one position, so weight_basis does not apply. Leave it out.")
            return [_CONSTANT]
        if not is_auto(template.n_basis):
            return [template]
        sizes = {max(template._least_size(), template._size_at_most(min(size, len(axis)))) for size in _AUTO_SIZES}
        return [
            *([] if self.weight_basis else [_CONSTANT]),
            *(replace(template, n_basis=size) for size in sorted(sizes)),
        ]


@storable
@dataclass(frozen=True, eq=False)
class WeightCurves(Part):
    """Curves whose weights are sums of the functions basis · mixing, in which 1 has the coefficients `constant`."""

    basis: Basis
    mixing: Floats
    constant: Floats
    factors: tuple[Floats, ...]

    def output(self, curves: Curves, positions: Floats) -> CurveOutput:
        functions = (_functions(self.basis, curves.axis, positions) @ self.mixing).T
        # Rounding must not take the weights' sum away from 1.
        functions /= self.constant @ functions
        combinations = self.constant.reshape(*self.coupling.matrices.shape[1:3], 1)
        return CurveOutput(functions, combinations, _variances(curves, self.factors, positions))


def _parameters(fit: CoregionalizedFit, basis: Basis) -> CompositeParameters:
    curves = fit.completion.curves
    nodes, widths = _quadrature(curves.axis, fit.completion.basis, basis)
    functions, variances = _functions(basis, curves.axis, nodes), _variances(curves, fit.factors, nodes)
    if np.abs(functions @ np.linalg.lstsq(functions.T @ functions, functions.sum(axis=0))[0] - 1).max() > 1e-5:
        raise KrigingError(
            f"weight_basis={basis!r} cannot represent a constant, so the weights could not sum to 1 everywhere. "
            "Use one that can, such as BSpline(6) or Fourier(5)."
        )
    variances += _LEAST_VARIANCE * (variances.sum(axis=0).max() or 1.0) * fit.shares[:, None]
    densities = variances * widths / (variances.sum(axis=0) @ widths)
    mixing, matrices = decouple(np.array([functions.T * density @ functions for density in densities]))
    part = WeightCurves(fit.coupling(matrices), basis, mixing, densities.sum(axis=0) @ functions @ mixing, fit.factors)
    learnt = {**fit.learnt, "weight_basis": "constant" if basis == _CONSTANT else repr(basis)}
    return replace(fit.parameters(part), learnt=learnt, has_weights=True)


def _quadrature(axis: Axis, curve_basis: Basis | None, weight_basis: Basis) -> tuple[Floats, Floats]:
    """The nodes and weights of a rule for each piece between the knots of both bases, where integrands are smooth."""
    if len(axis) == 1:
        return axis.positions, np.ones(1)
    bases = [basis for basis in (curve_basis, weight_basis) if basis]
    periodic = len(bases) == 2 and all(basis._period(axis) for basis in bases)
    end = axis.start + axis.extent if periodic else axis.end
    knots = [axis.positions if basis is None else basis._breaks(axis) for basis in (curve_basis, weight_basis)]
    order = sum(basis._order() for basis in bases) + (curve_basis is None)
    return gauss_legendre(np.unique(np.clip(np.hstack([*knots, axis.start, end]), axis.start, end)), order)


def _functions(basis: Basis, axis: Axis, positions: Floats) -> Floats:
    if basis == _CONSTANT:
        return np.ones((len(positions), 1))
    return basis._design(axis, positions if basis._period(axis) else np.minimum(positions, axis.end))


def _variances(curves: Curves, factors: tuple[Floats, ...], positions: Floats) -> Floats:
    rows = curves.combine(np.concatenate(factors), positions) ** 2
    return np.array(
        [own.sum(axis=0) for own in np.split(rows, np.cumsum([len(one) for one in factors[:-1]], dtype=int))]
    )
