"""The result of a baseline, and the one vocabulary of columns that every output shares."""

from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from gnss_huber.core.findings import Finding

# Columns of equal length. Times are datetime64[ns] in GPS time. In the long tables text is bytes (dtype S) and
# real numbers are float32. A value that does not exist is NaN, or empty text.
Table = dict[str, NDArray[Any]]
Summary = dict[str, Any]  # what summary.json holds, or a part of it

_PLACE_COLUMNS = {
    "lat_deg": "latitude",
    "lon_deg": "longitude",
    "height_m": "ellipsoidal height",
    "east_m": "east of the base marker",
    "north_m": "north of the base marker",
    "up_m": "above the base marker's horizon",
}

_MAP_COLUMNS = {
    "easting_m": "easting in the grid, if one is named",
    "northing_m": "northing in the grid, if one is named",
    "easting_ft": "easting in a grid whose unit is a foot (in place of easting_m)",
    "northing_ft": "northing in a grid whose unit is a foot (in place of northing_m)",
    "orthometric_height_m": "height above the geoid, if one is named",
    "height_ft": "ellipsoidal height in the grid's own foot (with a grid in feet only)",
    "orthometric_height_ft": "height above the geoid in the grid's own foot (with a grid in feet and a geoid only)",
    "site_height_m": "height in the site's own datum, if a site is named",
    "site_height_ft": "height in the site's own datum and foot (in place of site_height_m)",
}

COLUMNS: dict[str, dict[str, str]] = {
    "positions": {
        "time_gpst": "time of the epoch, or of an occupation's first epoch",
        "point": "name of the occupation (static mode only)",
        "x_m": "Earth-fixed x of the rover's marker",
        "y_m": "Earth-fixed y of the rover's marker",
        "z_m": "Earth-fixed z of the rover's marker",
        **_PLACE_COLUMNS,
        "sd_east_m": "standard deviation, east at the rover",
        "sd_north_m": "standard deviation, north at the rover",
        "sd_up_m": "standard deviation, up at the rover",
        "status": "fixed, float, code or bridged",
        "satellites": "satellites used",
        "outliers": "measurements flagged",
        "cov_east_north_m2": "covariance of east and north",
        "cov_east_up_m2": "covariance of east and up",
        "cov_north_up_m2": "covariance of north and up",
        "age_s": "time to the nearest base epoch",
        "ratio": "ratio test of the integers that the position rests on; 0 unless fixed",
        "ls_shift_east_m": "least squares minus this position, east",
        "ls_shift_north_m": "least squares minus this position, north",
        "ls_shift_up_m": "least squares minus this position, up",
        **_MAP_COLUMNS,
        "description": "the field book's code and description, if there is a book",
        "doubt": "why the visit cannot pass, whatever its bounds (static mode only)",
        "velocity_east_m_s": "velocity, east (kinematic mode only)",
        "velocity_north_m_s": "velocity, north (kinematic mode only)",
        "velocity_up_m_s": "velocity, up (kinematic mode only)",
        "from_book_east_m": "east of the field book's own position, less the common shift (if it has positions)",
        "from_book_north_m": "north of the field book's own position, less the common shift (if it has positions)",
        "from_book_up_m": "above the field book's own position, less the common shift (if it has positions)",
        "pdop": "position dilution of precision of the satellites used; an occupation's median",
        "hdop": "its horizontal part",
        "heading_deg": "direction from the base to the rover, clockwise from true north (with a moving base only)",
        "pitch_deg": "angle of the rover above the base's horizon (with a moving base only)",
        "length_m": "distance from the base (with a moving base only)",
        "sd_heading_deg": "standard deviation of the heading (with a moving base only)",
        "sd_pitch_deg": "standard deviation of the pitch (with a moving base only)",
        "sd_length_m": "standard deviation of the distance (with a moving base only)",
        "base_sd_m": "standard deviation of the base's own place, on each axis (with a moving base only)",
    },
    "measurements": {
        "time_gpst": "time of the epoch",
        "satellite": "satellite, as G05",
        "signal": "band and tracking code, as 1C, or the rover's and the base's, as 2L/2X",
        "kind": "code, phase or doppler",
        "residual_m": "observed minus computed: rover minus base, or for Doppler the rover's in metres a second",
        "normalised_residual": "residual over its own standard deviation",
        "weight": "share of its full weight that the loss left it, from 0 to 1",
        "elevation_deg": "elevation at the rover",
        "azimuth_deg": "azimuth at the rover, clockwise from north",
        "cn0_dbhz": "carrier-to-noise density at the rover",
        "outlier": "whether it is flagged",
        "sd_m": "standard deviation of the measurement, in the unit of the residual",
        "base_cn0_dbhz": "carrier-to-noise density at the base",
        "arc": "number of a phase's arc, from 0; −1 for code and Doppler",
        "likely_receiver": "rover or base, where a flagged measurement can be laid at one",
    },
    "ambiguities": {
        "satellite": "satellite, as G05",
        "reference_satellite": "satellite of the arc that this one is differenced against",
        "signal": "band and tracking code, as in the measurements",
        "start_gpst": "first epoch of the arc",
        "end_gpst": "last epoch of the arc",
        "reference_start_gpst": "first epoch of the reference arc",
        "epochs": "phase measurements in the arc",
        "cycles": "float double-difference ambiguity",
        "sd_cycles": "its standard deviation",
        "fixed_cycles": "the integer, where one was accepted; it may end in a half where the half cycle is flagged",
        "reason": "why the arc began",
    },
    "history": {
        "ambiguity": "row of the ambiguities table, from 0",
        "time_gpst": "epoch that the recursion had reached",
        "cycles": "float ambiguity at that epoch",
        "sd_cycles": "its standard deviation",
    },
    "convergence": {
        "position": "row of the positions table, from 0 (static mode only)",
        "time_gpst": "epoch that the recursion had reached",
        "east_m": "float estimate at that epoch minus the final one, east",
        "north_m": "float estimate at that epoch minus the final one, north",
        "up_m": "float estimate at that epoch minus the final one, up",
        "sd_east_m": "standard deviation at that epoch, east",
        "sd_north_m": "standard deviation at that epoch, north",
        "sd_up_m": "standard deviation at that epoch, up",
    },
    "events": {
        "number": "the photo's number in the .MRK file, or a count from 1",
        "time_gpst": "time of the event",
        "x_m": "Earth-fixed x of the camera",
        "y_m": "Earth-fixed y of the camera",
        "z_m": "Earth-fixed z of the camera",
        **_PLACE_COLUMNS,
        "sd_east_m": "standard deviation with that of the interpolation, east",
        "sd_north_m": "standard deviation with that of the interpolation, north",
        "sd_up_m": "standard deviation with that of the interpolation, up",
        "status": "the worse of the two neighbouring positions', or none",
        "reason": "why the event has no position",
        "lever_east_m": "offset added to the rover's position, east",
        "lever_north_m": "offset added to the rover's position, north",
        "lever_up_m": "offset added to the rover's position, up",
        **_MAP_COLUMNS,
        "source": "the .MRK file that lists the event, or epoch flag 5",
    },
    "photos": {
        "name": "the file's name, with its folder's in front where names collide",
        "path": "where the original lay",
        "event": "row of the events table, from 0, or -1",
        "status": "that of its event, or none",
        "reason": "why the photo has no position",
        **{name: _PLACE_COLUMNS[name] for name in ("lat_deg", "lon_deg", "height_m")},
        "yaw_deg": "direction of the top of the picture, clockwise from north, as the camera recorded it",
        "pitch_deg": "0 looking down and 90 looking ahead, as the camera recorded it",
        "roll_deg": "roll, as the camera recorded it",
        "sd_horizontal_m": "the larger of the standard deviations east and north",
        "sd_vertical_m": "standard deviation, up",
        **_MAP_COLUMNS,
    },
}


@dataclass(frozen=True)
class Solution:
    tables: dict[str, Table]  # by the names in COLUMNS; a table may have no rows
    summary: dict[str, Any]  # what summary.json holds
    findings: tuple[Finding, ...] = ()  # of a job under way. At its end they go into the summary, with words
