"""A flight's photos, small, with the names, EXIF and XMP that a DJI drone gives them, and their .MRK file."""

import io
from datetime import timedelta

import numpy as np
from numpy.typing import NDArray

from gnss_huber.core.arrays import Floats
from gnss_huber.core.frames import geodetic
from gnss_huber.core.times import SECOND_NS, WEEK_NS, to_datetime

IN_FLIGHT_ERROR_M = (0.9, -0.6, 1.1)  # of the drone's own positions, Earth-fixed

_CLOCK_AHEAD = timedelta(hours=9, seconds=-17.6)  # of GPS time: local, and set by hand
_SIZE = (64, 48)
_XMP = """<?xpacket begin="\ufeff" id="W5M0MpCehiHzreSzNTczkc9d"?>
<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">
<rdf:Description rdf:about="" xmlns:drone-dji="http://www.dji.com/drone-dji/1.0/"
 drone-dji:GpsLatitude="{lat:+.8f}" drone-dji:GpsLongitude="{lon:+.8f}" drone-dji:AbsoluteAltitude="{height:+.3f}"
 drone-dji:GimbalYawDegree="{yaw:+.2f}" drone-dji:GimbalPitchDegree="-90.00" drone-dji:GimbalRollDegree="+0.00"
 drone-dji:RtkFlag="16" drone-dji:RtkStdLon="1.00000" drone-dji:RtkStdLat="1.00000" drone-dji:RtkStdHgt="2.00000"/>
</rdf:RDF></x:xmpmeta>
<?xpacket end="w"?>"""


def photo_files(events: NDArray[np.void]) -> dict[str, bytes]:
    """By file name."""
    places = np.column_stack(geodetic(events["camera_xyz_m"] + IN_FLIGHT_ERROR_M))
    return {
        f"DJI_{number:04}.JPG": _jpeg(event, place)
        for number, (event, place) in enumerate(zip(events, places, strict=True), start=1)
    }


def _jpeg(event: np.void, place: Floats) -> bytes:
    from PIL import Image
    from PIL.ExifTags import GPS, IFD, Base

    lat, lon, height = place.tolist()
    taken = to_datetime(event["time_ns"]).astype("datetime64[us]").item() + _CLOCK_AHEAD
    exif = Image.Exif()
    exif[Base.Make], exif[Base.Model] = "SIMULATED", "CAMERA"
    exif[IFD.Exif] = {Base.DateTimeOriginal: f"{taken:%Y:%m:%d %H:%M:%S}"}
    exif[IFD.GPSInfo] = {
        GPS.GPSVersionID: b"\2\3\0\0",
        GPS.GPSLatitudeRef: "NS"[lat < 0],
        GPS.GPSLatitude: _sexagesimal(lat),
        GPS.GPSLongitudeRef: "EW"[lon < 0],
        GPS.GPSLongitude: _sexagesimal(lon),
        GPS.GPSAltitudeRef: bytes([height < 0]),
        GPS.GPSAltitude: round(abs(height), 3),
    }
    yaw = np.degrees(np.arctan2(*event["lever_enu_m"][:2]))  # the camera is ahead of the antenna
    xmp = _XMP.format(lat=lat, lon=lon, height=height, yaw=yaw).encode()
    stream = io.BytesIO()
    Image.new("RGB", _SIZE, "olivedrab").save(stream, "JPEG", exif=exif, xmp=xmp)
    return stream.getvalue()


def _sexagesimal(angle_deg: float) -> tuple[float, float, float]:
    minutes, seconds = divmod(round(abs(angle_deg) * 3600, 4), 60)
    return *divmod(minutes, 60), round(seconds, 4)


def mrk_text(events: NDArray[np.void]) -> str:
    """Its positions stand for the drone's own in flight, so they are the truth moved by a metre or so."""
    lines = []
    places = zip(*geodetic(events["camera_xyz_m"] + IN_FLIGHT_ERROR_M), strict=True)
    for number, (event, (lat, lon, height)) in enumerate(zip(events, places, strict=True), start=1):
        week, within_ns = divmod(int(event["time_ns"]), WEEK_NS)
        east, north, up = (round(1000 * part) for part in event["lever_enu_m"])
        lines.append(
            f"{number}\t{within_ns / SECOND_NS:.6f}\t[{week}]\t{north:6},N\t{east:6},E\t{-up:6},V\t"
            f"{lat:.8f},Lat\t{lon:.8f},Lon\t{height:.3f},Ellh\t1.000000, 1.000000, 2.000000\t16,Q\n"
        )
    return "".join(lines)
