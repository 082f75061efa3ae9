"""A network solution as the analysis centres make one: a thin shell of B-splines, and biases."""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.interpolate import BSpline

STEPS = {"hours": 1.0, "ipp_lat": 4.0, "ipp_lon": 10.0}  # between knots
SMOOTHING = 0.01  # weight of the difference between neighbouring coefficients


class ThinShellNetwork:
    """Least squares on the levelled phase of several stations' tracks."""

    def __init__(self, tracks):
        columns = ["levelled_tec", "mapping", "ipp_lat", "ipp_lon"]
        tables = [one[columns].reset_coords(drop=True).to_dataframe().dropna() for one in tracks]
        table = pd.concat(tables, keys=range(len(tracks)), names=["station"]).reset_index()
        self.start = table["time"].min().to_datetime64()
        table["hours"] = (table["time"] - self.start) / pd.Timedelta("1h")
        self.knots = [
            np.arange(table[name].min() - 2.5 * step, table[name].max() + 3.5 * step, step)
            for name, step in STEPS.items()
        ]
        shell = self.splines(*(table[name].values for name in STEPS))
        biases = sparse.csr_array(pd.get_dummies(table[["station", "sv"]].astype(str), dtype=float))
        design = sparse.hstack(
            [sparse.diags_array(table["mapping"].values) @ shell, biases]
        ).tocsr()

        normal = (design.T @ design).toarray() + 1e-6 * np.eye(design.shape[1])
        numbers = np.arange(shell.shape[1]).reshape([knots.size - 3 for knots in self.knots])
        for axis in range(numbers.ndim):
            first, second = (np.delete(numbers, end, axis).ravel() for end in (0, -1))
            for rows, others in ((first, second), (second, first)):
                normal[rows, rows] += SMOOTHING
                normal[rows, others] -= SMOOTHING
        solution = np.linalg.solve(normal, design.T @ table["levelled_tec"].values)
        self.coefficients = solution[: shell.shape[1]]
        table["stec"] = table["levelled_tec"] - biases @ solution[shell.shape[1] :]
        by_station = table.set_index(["time", "sv"]).groupby("station")["stec"]
        self.stec = [stec.to_xarray() for _, stec in by_station]

    def splines(self, *coordinates):
        """The products of quadratic B-splines in time, latitude and longitude, a row a point."""
        count = coordinates[0].size
        values, columns = np.ones((count, 1)), np.zeros((count, 1), int)
        for points, knots in zip(coordinates, self.knots, strict=True):
            own = BSpline.design_matrix(points, knots, 2)
            values = (values[:, :, None] * own.data.reshape(count, 1, 3)).reshape(count, -1)
            columns = columns[:, :, None] * own.shape[1] + own.indices.reshape(count, 1, 3)
            columns = columns.reshape(count, -1)
        size = np.prod([knots.size - 3 for knots in self.knots])
        rows = np.repeat(np.arange(count), values.shape[1])
        return sparse.csr_array((values.ravel(), (rows, columns.ravel())), (count, size))

    def vertical_tec(self, time, latitude, longitude):
        """The map at points that broadcast."""
        points = np.broadcast_arrays(
            (time - self.start) / np.timedelta64(1, "h"), latitude, longitude
        )
        return (self.splines(*map(np.ravel, points)) @ self.coefficients).reshape(points[0].shape)
