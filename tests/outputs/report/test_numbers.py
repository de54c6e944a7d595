import numpy as np
import pytest

from gnss_huber.outputs.points.bounds import horizontal_95_m
from gnss_huber.outputs.report import words
from gnss_huber.outputs.report.positions.vectors import ellipses_95_m


@pytest.mark.parametrize(
    ("sd_east_m", "sd_north_m", "correlation"), [(1, 1, 0), (1, 0.01, 0), (2, 1, 0.7), (1, 3, -0.9)]
)
def test_the_circle_and_the_ellipse_hold_95_percent_of_normal_errors(sd_east_m, sd_north_m, correlation):
    both_m2 = correlation * sd_east_m * sd_north_m
    covariance_m2 = np.array([[sd_east_m**2, both_m2], [both_m2, sd_north_m**2]])
    errors_m = np.random.default_rng(1).multivariate_normal([0, 0], covariance_m2, 200_000)
    row = {"sd_east_m": sd_east_m, "sd_north_m": sd_north_m, "cov_east_north_m2": both_m2}
    table = {name: np.array([value], dtype=float) for name, value in row.items()}
    assert np.mean(np.hypot(*errors_m.T) <= horizontal_95_m(table)) == pytest.approx(0.95, abs=0.002)

    def squared_distance(points_m):
        return np.sum(points_m @ np.linalg.inv(covariance_m2) * points_m, axis=1)

    outline = squared_distance(np.concatenate(ellipses_95_m(table)).T)
    assert outline == pytest.approx(np.quantile(squared_distance(errors_m), 0.95), rel=0.01)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (words.length(0.00996), "1.0 cm"),
        (words.length(0.0004), "0.4 mm"),
        (words.length(0.126), "13 cm"),
        (words.length(0.998), "1.0 m"),
        (words.length(float("nan")), "unknown"),
        (words.duration(0.2), "0.2 s"),
        (words.duration(150), "2 min 30 s"),
        (words.duration(7199), "2 h"),
        (words.share(1, 10**6), "under 0.01 %"),
        (words.share(99_999, 100_000), "over 99.9 %"),
        (words.share(996, 1000), "99.6 %"),
        (words.share(5, 5), "100 %"),
        (words.span("2024-03-12T23:59:00", "2024-03-13T00:01:00"), "2024-03-12 23:59:00 to 2024-03-13 00:01:00"),
        (words.span("2024-03-12T10:00:00", "2024-03-12T10:00:01.2"), "2024-03-12 10:00:00.0 to 10:00:01.2"),
    ],
)
def test_numbers_read_as_a_person_would_write_them(text, expected):
    assert text.replace("\u00a0", " ") == expected
