"""The conditional MAP written plainly, with one dense matrix. It shares no code with yourcast."""

from dataclasses import dataclass
from math import ceil

import numpy as np
from scipy.linalg import block_diag


def difference(order, size):
    plain = np.diff(np.eye(size), order, axis=0)
    return np.vstack([plain[:1]] * ceil(order / 2) + [plain] + [plain[-1:]] * (order // 2))


def root(orders, power, size):
    weights = np.arange(1, size + 1) ** float(power)
    weights /= weights.sum()
    mixture = {orders: 1.0} if isinstance(orders, int) else orders
    return np.vstack(
        [np.sqrt(c * weights)[:, None] * difference(n, size) for n, c in mixture.items()]
    )


def incidence(areas, neighbours):
    rows = np.zeros((len(neighbours), len(areas)))
    for row, (area, neighbour, weight) in zip(rows, neighbours.to_numpy(), strict=True):
        row[[areas.index(area), areas.index(neighbour)]] = np.sqrt(weight) * np.array([1, -1])
    return rows


def mean_variance(factor, z):
    """tr(Z D⁺ Z') / rows(Z) for D = factor' factor."""
    _, singular, right = np.linalg.svd(factor, full_matrices=False)
    kept = singular > 1e-10
    return ((z @ right[kept].T / singular[kept]) ** 2).sum() / len(z)


@dataclass
class System:
    """One area, or all areas if a prior links them. Rows are cells, by area, age and year."""

    rows: object
    z: np.ndarray
    offset: np.ndarray
    y: np.ndarray
    sigma: np.ndarray
    factors: list
    thetas: list

    def solve(self, sigma=None, scales=None):
        """The mean and covariance of μ, by least squares on the stacked system."""
        seen = ~np.isnan(self.y)
        sigma = (self.sigma if sigma is None else sigma)[seen]
        scales = np.ones(len(self.factors)) if scales is None else scales
        priors = [
            np.sqrt(scale) * factor for scale, factor in zip(scales, self.factors, strict=True)
        ]
        stacked = np.vstack([self.z[seen] / sigma[:, None], *priors])
        spread = self.z @ np.linalg.pinv(stacked, rcond=1e-14)
        return self.offset + spread[:, : seen.sum()] @ (self.y[seen] / sigma), spread @ spread.T


def systems(panel, terms, priors, through):
    """``terms`` takes a cross section's rows to a list of columns. The panel must be complete."""
    frame = panel.to_frame()
    frame["y"] = np.log(np.maximum(frame.deaths, 0.5) / frame.exposure).where(frame.year <= through)
    frame["offset"] = frame.age.map(frame.groupby(["age", "area"]).y.mean().groupby("age").mean())
    linked = any(prior.area for prior in priors)
    for rows in [frame] if linked else [rows for _, rows in frame.groupby("area")]:
        yield _system(
            rows[rows.year >= rows.dropna(subset="y").year.min()], terms, priors, through, panel
        )


def forecast(panel, terms, priors, through):
    solved = [system.solve() for system in systems(panel, terms, priors, through)]
    return np.concatenate([m for m, _ in solved]), np.concatenate(
        [np.diag(c) ** 0.5 for _, c in solved]
    )


def _system(rows, terms, priors, through, panel):
    areas, n_ages, n_years = sorted(set(rows.area)), rows.age.nunique(), rows.year.nunique()
    blocks, r, p = [], [], []
    for _, section in rows.groupby(["area", "age"]):
        columns = [(x - x.mean()) / x.std() for x in terms(section) if x.notna().any()]
        z = np.column_stack([np.ones(n_years), *columns])
        blocks.append(z)
        seen = section.y.notna().to_numpy()
        if not seen.any():
            r, p = [*r, np.nan], [*p, np.nan]
            continue
        fitted = z @ np.linalg.lstsq(z[seen], section.y[seen])[0]
        deaths = np.maximum(np.exp(fitted) * section.exposure, 0.5)[section.year <= through]
        r.append((section.y - fitted).std())
        p.append(np.sqrt(np.log(1 + 1 / deaths)).mean())
    r, p = np.reshape(r, (-1, n_ages)), np.reshape(p, (-1, n_ages))
    sigma = p + np.maximum(r.mean(axis=1) - p.mean(axis=1), 0)[:, None]

    z = block_diag(*blocks)
    area_of, age_of = np.divmod(
        np.repeat(np.arange(len(blocks)), [b.shape[1] for b in blocks]), n_ages
    )
    factors, thetas = [], []
    for prior in priors:
        by_area = incidence(areas, panel.neighbours) if prior.area else np.eye(len(areas))
        by_age = root(prior.age, prior.age_weight, n_ages)
        factor = np.kron(np.kron(by_area, by_age), root(prior.time, prior.time_weight, n_years)) @ z
        group_of = area_of if not prior.area else age_of if prior.age == 0 else 0 * age_of
        theta = np.zeros(len(group_of))
        for group in set(group_of):
            mine = group_of == group
            cells = z[:, mine].any(axis=1)
            theta[mine] = mean_variance(factor[:, mine], z[np.ix_(cells, mine)]) / prior.sd**2
        factors.append(np.linalg.qr(factor * np.sqrt(theta), mode="r"))
        thetas.append(theta)
    y = (rows.y - rows.offset).to_numpy()
    return System(rows, z, rows.offset.to_numpy(), y, np.repeat(sigma, n_years), factors, thetas)


def prior_covariance(system):
    """Of μ under all the priors together, without their null space."""
    spread = system.z @ np.linalg.pinv(np.vstack(system.factors), rcond=1e-11)
    return spread @ spread.T
