"""A copy of one photo with a new position wherever it held the old, and every other byte as it was."""

import io
import re
import shutil
import struct
import warnings
from pathlib import Path
from typing import Any, BinaryIO

from PIL.ExifTags import GPS
from PIL.TiffImagePlugin import IFDRational

from gnss_huber.core.events import Geotag
from gnss_huber.outputs.photos.tiff_editor import Edit, TiffEditor, apply_edits
from gnss_huber.readers.photos import (
    EXIF_START,
    GDAL_TAG,
    JPEG_START,
    XMP_START,
    XMP_TAG,
    Segment,
    gdal_item,
    jpeg_segments,
    xmp_property,
    xmp_value,
)

_RTK_FLAGS = {"fixed": 50, "float": 34}  # and 16 for metres, by the manual of DJI's Mavic 3 Enterprise
_APP0, _APP1 = 0xE0, 0xE1
_SEGMENT_BYTES = 65_533
_EMPTY_EXIF = EXIF_START + b"II*\0\x08\0\0\0" + bytes(6)
_EMPTY_XMP = (
    b'<?xpacket begin="" id="W5M0MpCehiHzreSzNTczkc9d"?><x:xmpmeta xmlns:x="adobe:ns:meta/">'
    b'<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#"><rdf:Description rdf:about=""/></rdf:RDF>'
    b'</x:xmpmeta><?xpacket end="w"?>'
)
_DESCRIPTION = re.compile(rb"""<[\w.-]+:Description\b(?:[^>"']|"[^"]*"|'[^']*')*?(?=/?>)""")
_PIX4D_NAMESPACE = b' xmlns:Camera="http://pix4d.com/camera/1.0/"'
_MPF_START, _MPF_ENTRIES_TAG = b"MPF\0", 0xB002
_BUFFER_BYTES = 1 << 18


def write_tagged(original: BinaryIO, copy: Path, geotag: Geotag) -> None:
    head, edits = changes(original, geotag)
    with copy.open("x+b") as stream:
        stream.write(head)
        shutil.copyfileobj(original, stream, _BUFFER_BYTES)
        apply_edits(stream, edits)


def changes(original: BinaryIO, geotag: Geotag) -> tuple[bytes, list[Edit]]:
    """A JPEG's new head, or a TIFF's edits. The stream is left at the rest. Raises ValueError for damaged metadata."""
    with warnings.catch_warnings(action="ignore"):
        try:
            if original.read(len(JPEG_START)) != JPEG_START:
                edits = _tagged_directories(TiffEditor(original), geotag, adds_xmp=True)
                original.seek(0)
                return b"", edits
            segments = _tagged_segments(jpeg_segments(original), geotag)
        except (TypeError, LookupError, struct.error):  # Pillow's, for a tag whose type and value do not agree
            raise ValueError("its metadata is damaged") from None
    framed = (struct.pack(">BBH", 0xFF, marker, len(data) + 2) + data for marker, data in segments)
    return JPEG_START + b"".join(framed), []


def _tagged_segments(segments: list[Segment], geotag: Geotag) -> list[Segment]:
    tagged, growth = list(segments), [0] * len(segments)
    at = int(bool(tagged) and tagged[0][0] == _APP0)
    for start, empty in ((EXIF_START, _EMPTY_EXIF), (XMP_START, XMP_START)):
        if not any(data.startswith(start) for _, data in tagged):
            tagged.insert(at, (_APP1, empty))
            growth.insert(at, 4 + len(empty))
        for index, (marker, data) in enumerate(tagged):
            if data.startswith(start):
                new = (
                    _tagged_exif(data, geotag)
                    if start == EXIF_START
                    else start + _tagged_xmp(data[len(start) :], geotag)
                )
                tagged[index], at = (marker, new), index + 1
                growth[index] += len(new) - len(data)
    if any(len(data) > _SEGMENT_BYTES for _, data in tagged):
        raise ValueError("its metadata has no room for a position")
    return [
        (marker, _moved_previews(data, sum(growth), sum(growth[index:])) if data.startswith(_MPF_START) else data)
        for index, (marker, data) in enumerate(tagged)
    ]


def _tagged_exif(data: bytes, geotag: Geotag) -> bytes:
    """Some cameras fill the segment to its limit with zeros after the thumbnail. Those are room for the position."""
    filled = data.rstrip(b"\0")
    stream = io.BytesIO((filled if filled.endswith(b"\xff\xd9") else data)[len(EXIF_START) :])
    apply_edits(stream, _tagged_directories(TiffEditor(stream), geotag, adds_xmp=False))
    return (EXIF_START + stream.getvalue()).ljust(len(data), b"\0")


def _moved_previews(index: bytes, growth: int, growth_after: int) -> bytes:
    """The index of a multi-picture file (CIPA DC-007) has each picture's size, and its distance from the index."""
    if not growth:
        return index
    stream = io.BytesIO(index[len(_MPF_START) :])
    editor = TiffEditor(stream)
    pictures = [list(each) for each in struct.iter_unpack(editor.order + "4I", editor.value(_MPF_ENTRIES_TAG))]
    for picture in pictures:
        picture[2 if picture[2] else 1] += growth_after if picture[2] else growth
    editor.replace(_MPF_ENTRIES_TAG, b"".join(struct.pack(editor.order + "4I", *each) for each in pictures))
    apply_edits(stream, editor.finish())
    return _MPF_START + stream.getvalue()


def _tagged_directories(editor: TiffEditor, geotag: Geotag, adds_xmp: bool) -> list[Edit]:
    with editor.gps() as gps:
        gps.setdefault(GPS.GPSVersionID, b"\2\3\0\0")
        remarks = {tag: value for tag, value in _gps_remarks(geotag).items() if tag in gps}
        for tag, value in (_gps_values(geotag) | remarks).items():
            gps.tagtype.pop(tag, None)  # so that it gets the standard's type, whatever the camera wrote
            gps[tag] = value
    if (xmp := editor.value(XMP_TAG)) or adds_xmp:
        editor.replace(XMP_TAG, _tagged_xmp(xmp, geotag))
    editor.replace(GDAL_TAG, _tagged_gdal(editor.value(GDAL_TAG), geotag))
    return editor.finish()


def _gps_remarks(geotag: Geotag) -> dict[GPS, Any]:
    """What a camera may have said of its own position, and would contradict the new one."""
    remarks = {GPS.GPSStatus: "A", GPS.GPSMeasureMode: "3", GPS.GPSDifferential: 1}
    return remarks | ({GPS.GPSMapDatum: geotag.frame} if geotag.frame else {})


def _gps_values(geotag: Geotag) -> dict[GPS, Any]:
    return {
        GPS.GPSLatitudeRef: "S" if geotag.lat_deg < 0 else "N",
        GPS.GPSLatitude: _sexagesimal(geotag.lat_deg),
        GPS.GPSLongitudeRef: "W" if geotag.lon_deg < 0 else "E",
        GPS.GPSLongitude: _sexagesimal(geotag.lon_deg),
        GPS.GPSAltitudeRef: bytes([geotag.height_m < 0]),
        GPS.GPSAltitude: IFDRational(_mm(geotag.height_m), 1000),
        GPS.GPSHPositioningError: IFDRational(max(_mm(max(geotag.sd_enu_m[:2])), 1), 1000),
    }


def _sexagesimal(angle_deg: float) -> tuple[IFDRational, ...]:
    """To a millionth of a second of arc, which is 0.03 mm."""
    minutes, millionths = divmod(round(abs(angle_deg) * 3600e6), 60_000_000)
    return IFDRational(minutes // 60), IFDRational(minutes % 60), IFDRational(millionths, 1_000_000)


def _mm(metres: float) -> int:
    return round(abs(metres) * 1000)


def _tagged_xmp(xmp: bytes, geotag: Geotag) -> bytes:
    """Values are changed as text. OpenDroneMap finds them only as attributes, which a rewrite may not keep."""
    east_m, north_m, up_m = (f"{sd_m:.5f}" for sd_m in geotag.sd_enu_m)
    wanted = {  # by Pix4D's specification, which other programs read too
        "Camera:GPSXYAccuracy": f"{max(geotag.sd_enu_m[:2]):.5f}",
        "Camera:GPSZAccuracy": up_m,
        "Camera:VertCS": "orthometric" if geotag.is_orthometric else "ellipsoidal",
        **({"Camera:HorizCS": geotag.frame_code} if geotag.frame_code else {}),
    }
    if_present = {
        "drone-dji:(?:Gps|GPS)?Latitude": f"{geotag.lat_deg:+.9f}",
        "drone-dji:(?:Gps|GPS)?Longt?itude": f"{geotag.lon_deg:+.9f}",
        "drone-dji:AbsoluteAltitude": f"{geotag.height_m:+.3f}",
        "drone-dji:AltitudeType": "" if geotag.is_orthometric else "RtkAlt",  # DJI has no word for the first
        "drone-dji:GpsStatus": "RTK" if geotag.status in _RTK_FLAGS else "Normal",
        "drone-dji:RtkFlag": str(_RTK_FLAGS.get(geotag.status, 16)),
        "drone-dji:RtkStdLon": east_m,
        "drone-dji:RtkStdLat": north_m,
        "drone-dji:RtkStdHgt": up_m,
        "exif:GPSLatitude": _xmp_angle(geotag.lat_deg, "NS"),
        "exif:GPSLongitude": _xmp_angle(geotag.lon_deg, "EW"),
        "exif:GPSAltitude": f"{_mm(geotag.height_m)}/1000",
        "exif:GPSAltitudeRef": str(int(geotag.height_m < 0)),
        "exif:GPSHPositioningError": f"{max(_mm(max(geotag.sd_enu_m[:2])), 1)}/1000",
        **{f"exif:{tag.name}": str(value) for tag, value in _gps_remarks(geotag).items()},
    }
    tagged = xmp if _DESCRIPTION.search(xmp) else _EMPTY_XMP
    for name, value in (wanted | if_present).items():
        tagged = _with_value(xmp_property(name, tagged), value, tagged)
    lacking = [f' {name}="{value}"' for name, value in wanted.items() if not xmp_value(name, tagged)]
    if lacking and (description := _DESCRIPTION.search(tagged)):
        head, rest = tagged[: description.end()], tagged[description.end() :]
        tagged = head + _PIX4D_NAMESPACE * (b"xmlns:Camera" not in head) + "".join(lacking).encode() + rest
    # A packet ends in white space that is there to take up such changes
    body, end, rest = tagged.rpartition(b"<?xpacket end")
    return body.rstrip().ljust(len(xmp) - len(end + rest)) + end + rest if end else tagged


def _xmp_angle(angle_deg: float, sides: str) -> str:
    degrees, minutes = divmod(round(abs(angle_deg) * 60, 8), 60)
    return f"{degrees:.0f},{minutes:.8f}{sides[angle_deg < 0]}"


def _tagged_gdal(xml: bytes, geotag: Geotag) -> bytes:
    for tag, value in (_gps_values(geotag) | _gps_remarks(geotag)).items() if xml else ():
        if isinstance(value, bytes):
            value = f"0x{value.hex()}"
        elif not isinstance(value, str):
            value = " ".join(f"({float(part):.10g})" for part in (value if isinstance(value, tuple) else [value]))
        xml = _with_value(gdal_item(tag.name), value, xml)
    return xml


def _with_value(pattern: re.Pattern[bytes], value: str, text: bytes) -> bytes:
    return pattern.sub(lambda found: found[1] + value.encode(), text)
