"""The compiled loops of local kriging. Importing this file loads Numba, so it is imported on first use.

Numba renews its cache only when a function's own file changes, so loops that call each other share this one.

Below, s counts systems, k the sites of each, nearest first, and c patterns of gaps. Matrices are lower triangles.
"""

import numpy as np

from xfkrig.support.arrays import AnyArray, Bools, Floats, Ints
from xfkrig.support.compiled import compiled

# `_factorise` takes so many rows at once, so matrices have as many to spare.
_ROWS = 4
_LEAST_SLOTS = 512
# With a smaller pivot, as a share of the entries, taking sites out of an inverse would lose too many digits.
_LEAST_PIVOT = 1e-6
# What rounding leaves of a vector that the earlier ones span.
_SPANNED = 1e-14


@compiled
def reaches(observed: Bools, sites: Ints, sizes: Ints, count: int) -> AnyArray:
    """How many of its sites each system must take to have `count` observed ones, (s, c); 0 if it has too few."""
    result, found = np.zeros((len(sites), observed.shape[1]), np.int32), np.empty(observed.shape[1], np.int32)
    for system in range(len(sites)):
        found[:], reach = 0, result[system]
        for rank in range(sizes[system]):
            seen = observed[sites[system, rank]]
            for pattern in range(len(seen)):
                reach[pattern] += found[pattern] < count
                found[pattern] += seen[pattern]
        for pattern in range(len(found)):
            reach[pattern] *= found[pattern] >= count
    return result


@compiled
def distinct_pairs(points: Floats, sites: Ints, sizes: Ints) -> tuple[Floats, AnyArray]:
    """The distances within the systems, and each pair's place (s, k, k) among them. The first distance is 0.

    Systems that follow each other share most pairs, which a table of the latest sites finds.
    """
    n_systems, width = sites.shape
    places, lags = np.zeros((n_systems, width, width), np.int32), np.empty(1 + n_systems * width * (width - 1) // 2)
    n_slots = max(_LEAST_SLOTS, 2 * width)
    table, slots = np.zeros((n_slots, n_slots), np.int32), np.empty(width, np.uintp)
    slot_of, site_in = np.empty(len(points), np.uint32), np.empty(n_slots, np.intp)
    near = np.empty((width, points.shape[1]))
    lags[0], count, oldest, taken = 0, 1, 1, 0
    for system in range(n_systems):
        if taken + sizes[system] > n_slots:
            oldest, taken = count, 0
        for i in range(sizes[system]):
            site = sites[system, i]
            if slot_of[site] >= taken or site_in[slot_of[site]] != site:
                slot_of[site], site_in[taken], taken = taken, site, taken + 1
            slots[i] = slot_of[site]
            for axis in range(near.shape[1]):
                near[i, axis] = points[site, axis]
            for j in range(i):
                if table[slots[i], slots[j]] < oldest:
                    square = 0.0
                    for axis in range(near.shape[1]):
                        square += (near[i, axis] - near[j, axis]) ** 2
                    table[slots[i], slots[j]] = table[slots[j], slots[i]] = count
                    lags[count], count = np.sqrt(square), count + 1
                places[system, i, j] = table[slots[i], slots[j]]
    return lags[:count], places


@compiled
def _factorise(matrix: Floats, size: int, n_rows: int) -> None:
    """Turn the first rows into L and D of L D Lᵀ. A further row b becomes D⁻¹ L⁻¹ b. The last row is scratch."""
    scaled = matrix[-1]
    for row in range(n_rows, n_rows + _ROWS - 1):
        for j in range(size):
            matrix[row, j] = 0
    for j in range(size):
        pivot = matrix[j, j]
        for k in range(j):
            scaled[k] = matrix[j, k] * matrix[k, k]
            pivot -= scaled[k] * matrix[j, k]
        matrix[j, j], share = pivot, 1 / pivot
        for start in range(j + 1, n_rows, _ROWS):
            a, b, c, d = np.uintp(start), np.uintp(start + 1), np.uintp(start + 2), np.uintp(start + 3)
            of_a, of_b, of_c, of_d = matrix[a, j], matrix[b, j], matrix[c, j], matrix[d, j]
            for k in range(j):
                of_a -= matrix[a, k] * scaled[k]
                of_b -= matrix[b, k] * scaled[k]
                of_c -= matrix[c, k] * scaled[k]
                of_d -= matrix[d, k] * scaled[k]
            matrix[a, j], matrix[b, j] = of_a * share, of_b * share
            matrix[c, j], matrix[d, j] = of_c * share, of_d * share


@compiled
def _solve(matrix: Floats, chosen: Ints, size: int, right: Floats, work: Floats) -> None:
    """Solve the system of the first `size` chosen rows and columns, into the row `work[size]`."""
    for i in range(size):
        work[size, i] = right[chosen[i]]
        for j in range(i + 1):
            work[i, j] = matrix[np.uintp(chosen[i]), np.uintp(chosen[j])]
    _factorise(work, size, size + 1)
    solution = work[size]
    for i in range(size - 1, 0, -1):
        known = solution[i]
        for j in range(i):
            solution[j] -= known * work[i, j]


@compiled
def _inverse_root(matrix: Floats, size: int, work: Floats) -> Floats:
    """R, of which R Rᵀ is the inverse. The pivots stay on the diagonal of `work`."""
    for i in range(size):
        for j in range(size):
            work[i, j], work[size + i, j] = matrix[i, j], i == j
    _factorise(work, size, 2 * size)
    root = np.empty((size, size))
    for j in range(size):
        for i in range(size):
            root[i, j] = work[size + i, j] * np.sqrt(work[j, j])
    return root


@compiled
def _invert(matrix: Floats, size: int, work: Floats) -> Floats:
    """The whole inverse, or no rows if it would be inaccurate."""
    root = _inverse_root(matrix, size, work)
    for j in range(size):
        if not work[j, j] > _LEAST_PIVOT * matrix[j, j]:
            return np.empty((0, size))
    inverse: Floats = np.dot(root, root.T)
    return inverse


@compiled
def _fill(matrix: Floats, size: int, among: Floats, places: AnyArray, to_target: Floats, nuggets: Floats) -> float:
    """Write the covariances of the sites' differences from the target, and return the constant that they all got.

    It changes no weight, and keeps the matrix positive definite as the target comes close to a site.
    """
    level = to_target[size - 1]
    for i in range(size):
        for j in range(i + 1):
            matrix[i, j] = level + to_target[i] + to_target[j] - among[np.uintp(places[i, j])]
        matrix[i, i] += nuggets[i]
    return float(level)


@compiled
def ordinary_weights(
    among: Floats, places: AnyArray, to_targets: Floats, nuggets: Floats, sites: Ints, observed: Bools, reach: AnyArray
) -> tuple[Floats, Floats]:
    """Weights (s, c, k) and variances (s, c), from the sites within each reach that are observed.

    With C the matrix of `_fill`, the weights are C⁻¹1 over its sum. Without the sites e, that vector is
    v − Q[:, e] Q[e, e]⁻¹ v[e], where Q = C⁻¹ and v = Q1. So one inverse serves every pattern.
    The variance is that of these weights under the model, which does not have the extra `nuggets`.
    """
    (n_systems, n_patterns), width = reach.shape, sites.shape[1]
    weights, variances = np.zeros((n_systems, n_patterns, width)), np.zeros((n_systems, n_patterns))
    matrix, work = np.zeros((width, width)), np.zeros((2 * width + _ROWS, width))
    ones, whole = np.ones(width), np.zeros(width)
    inverse: Floats = np.zeros((0, 0))
    used, unused, latest = np.zeros(width + 1, np.intp), np.zeros(width + 1, np.intp), np.zeros(width, np.bool_)
    for system in range(n_systems):
        size, previous, inverted = max(reach[system].max(), 1), -1, False
        level = _fill(matrix, size, among, places[system], to_targets[system], nuggets[system])
        for pattern in range(n_patterns):
            if not reach[system, pattern]:
                continue
            n_used, n_unused, changed, own = 0, 0, previous < 0, weights[system, pattern]
            for i in range(size):
                seen = (i < reach[system, pattern]) & observed[np.uintp(sites[system, i]), pattern]
                used[n_used], unused[n_unused] = i, i
                n_used, n_unused, changed = n_used + seen, n_unused + 1 - seen, changed | (seen != latest[i])
                latest[i] = seen
            if not changed:
                for i in range(size):
                    own[i] = weights[system, previous, i]
                variances[system, pattern] = variances[system, previous]
                continue
            previous = pattern
            if to_targets[system, used[0]] == 0:
                own[used[0]] = 1
                continue
            worth_inverting = n_patterns > 4 and 0 < n_unused < n_used
            if worth_inverting and not inverted:
                inverse, inverted = _invert(matrix, size, work), True
                for i in range(len(inverse)):
                    whole[i] = inverse[i].sum()
            if worth_inverting and len(inverse):
                _solve(inverse, unused, n_unused, whole, work)
                for i in range(size):
                    own[i] = whole[i]
                for gone in range(n_unused):
                    share, row = work[n_unused, gone], np.uintp(unused[gone])
                    for i in range(size):
                        own[i] -= share * inverse[row, i]
                for gone in range(n_unused):
                    own[unused[gone]] = 0
            else:
                _solve(matrix, used, n_used, ones, work)
                for i in range(n_used):
                    own[used[i]] = work[n_used, i]
            total, faded = 0.0, 0.0
            for i in range(size):
                total, faded = total + own[i], faded + own[i] ** 2 * nuggets[system, i]
            for i in range(size):
                own[i] /= total
            variances[system, pattern] = max(1 / total - level - faded / total**2, 0.0)
    return weights, variances


@compiled
def _tridiagonalise(matrix: Floats, start: Floats) -> tuple[Floats, Floats, Floats]:
    """Lanczos's orthonormal rows Q, of which the first lies along `start`, and the two diagonals of Q matrix Qᵀ."""
    size = len(start)
    rows, diagonal, beside, rest = np.zeros((size, size)), np.zeros(size), np.zeros(size), start.copy()
    for step in range(size):
        beside[step] = np.sqrt(_dot(rest, rest))
        if step and beside[step] < _SPANNED:
            return rows[:step], diagonal[:step], beside[:step]
        for i in range(size):
            rows[step, i] = rest[i] / beside[step]
        for i in range(size):
            rest[i] = _dot(matrix[i], rows[step])
        diagonal[step] = _dot(rest, rows[step])
        for i in range(size):
            rest[i] -= diagonal[step] * rows[step, i] + (beside[step] * rows[step - 1, i] if step else 0.0)
        # Rounding brings the earlier rows back in.
        for earlier in range(step + 1):
            share = _dot(rest, rows[earlier])
            for i in range(size):
                rest[i] -= share * rows[earlier, i]
    return rows, diagonal, beside


@compiled
def _dot(first: Floats, second: Floats) -> float:
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


@compiled
def mixed_weights(
    among: Floats, places: AnyArray, to_targets: Floats, nuggets: Floats, sizes: Ints, mixes: Floats
) -> Floats:
    """The weights (s, g, k) of g mixes (2, g) of two structures, whose semivariances are stacked.

    In a basis that whitens their sum and makes the first tridiagonal, every mix is tridiagonal too.
    """
    width, n_mixes = places.shape[1], mixes.shape[1]
    weights, work = np.zeros((len(sizes), n_mixes, width)), np.zeros((2 * width + _ROWS, width))
    for system in range(len(sizes)):
        size = sizes[system]
        if to_targets[0, system, 0] == 0:
            weights[system, :, 0] = 1
            continue
        pair, levels = np.empty((2, size, size)), np.empty(2)
        for u in range(2):
            levels[u] = _fill(pair[u], size, among[u], places[system], to_targets[u, system], nuggets[u, system])
        for i in range(size):
            for j in range(i + 1):
                pair[0, i, j] = pair[0, j, i] = pair[0, i, j] / levels[0]
                pair[1, i, j] = pair[0, i, j] + pair[1, i, j] / levels[1]
        root, ones = _inverse_root(pair[1], size, work), np.empty(size)
        for j in range(size):
            ones[j] = root[:, j].sum()
        rows, diagonal, beside = _tridiagonalise(np.dot(root.T, np.dot(pair[0], root)), ones)
        # Elimination from the last row up leaves each unknown as a multiple of the one before.
        unknowns = np.zeros((len(rows) + 1, n_mixes))
        for i in range(len(rows) - 1, 0, -1):
            below = beside[i + 1] if i + 1 < len(rows) else 0.0
            for mix in range(n_mixes):
                second = mixes[1, mix] * levels[1]
                slope = mixes[0, mix] * levels[0] - second
                unknowns[i, mix] = -slope * beside[i] / (second + slope * (diagonal[i] + below * unknowns[i + 1, mix]))
        # Only the first row has a sum, which makes that of the weights 1.
        unknowns[0] = 1 / beside[0]
        for i in range(1, len(rows)):
            for mix in range(n_mixes):
                unknowns[i, mix] *= unknowns[i - 1, mix]
        solved = np.dot(unknowns[:-1].T, np.dot(rows, root.T))
        for mix in range(n_mixes):
            for i in range(size):
                weights[system, mix, i] = solved[mix, i]
    return weights


@compiled
def weighted_sums(weights: Floats, sites: Ints, values: Floats, targets: Ints, runs: Ints, result: Floats) -> None:
    """Write the weighted values into the targets' rows of `result`, for each pattern that has weights.

    runs : (n_runs, 3), the pattern, the first column and the end of each run of columns
    """
    for system in range(len(sites)):
        sums = result[targets[system]]
        for run in range(len(runs)):
            pattern, start, stop = runs[run, 0], runs[run, 1], runs[run, 2]
            own, first = weights[system, pattern], -1
            for i in range(len(own)):
                if own[i] != 0:
                    first = sites[system, i]
                    break
            if first < 0:
                continue
            # Differences from one site's values keep a constant column exact.
            if stop - start == 1:
                level, total = values[first, start], 0.0
                for i in range(len(own)):
                    difference = values[np.uintp(sites[system, i]), np.uintp(start)] - level
                    total += own[i] * difference if own[i] != 0 else 0.0
                sums[start] = level + total
                continue
            levels, totals = values[first, start:stop], sums[start:stop]
            totals[:] = 0
            for i in range(len(own)):
                weight, row = own[i], values[sites[system, i], start:stop]
                for column in range(len(row) if weight != 0 else 0):
                    totals[column] += weight * (row[column] - levels[column])
            for column in range(len(totals)):
                totals[column] += levels[column]
