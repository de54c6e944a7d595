"""exiftool judges the copies."""

import io
import struct
from contextlib import suppress
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
from made_up_photos import dji_exif, exiftool, needs_exiftool, write_photo
from PIL import Image, ImageSequence
from shared_data import SHARED

from gnss_huber.core.events import Geotag
from gnss_huber.outputs.photos.tagging import write_tagged
from gnss_huber.readers.photos import read_photos

SOUTH_WEST = Geotag(-12.721903721, -76.999999999999, -16.776, (0.011, 0.012, 0.034), "float")
XMP = b"""<?xpacket begin="" id="W5M0MpCehiHzreSzNTczkc9d"?><x:xmpmeta xmlns:x="adobe:ns:meta/">
<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#"><rdf:Description rdf:about="DJI Meta Data"
xmlns:drone-dji="http://www.dji.com/drone-dji/1.0/" xmlns:exif="http://ns.adobe.com/exif/1.0/"
drone-dji:GpsLatitude="+24.68" drone-dji:GpsLongitude='120.95' drone-dji:RelativeAltitude="+99.96"
drone-dji:GimbalYawDegree="-100" drone-dji:GimbalPitchDegree="-89.9" drone-dji:GimbalRollDegree="180">
<drone-dji:AbsoluteAltitude>+186.57</drone-dji:AbsoluteAltitude>
<exif:GPSLatitude>24,40.8N</exif:GPSLatitude><exif:GPSLongitude>120,57.1E</exif:GPSLongitude>
</rdf:Description></rdf:RDF></x:xmpmeta><?xpacket end="w"?>"""
POSITION = ("GPSLat", "GPSLong", "GPSAlt", "GPSPosition", "GPSVersion", "GPSStatus", "AbsoluteAltitude", "Rtk")
POSITION += ("GPSHPositioningError", "GPSXYAccuracy", "GPSZAccuracy", "VertCS")
OFFSETS = ("MPImageStart", "MPImageLength", "ThumbnailOffset")


def tagged(original, folder, geotag=SOUTH_WEST):
    copy = folder / f"tagged-{original.name}"
    with original.open("rb") as stream:
        write_tagged(stream, copy, geotag)
    return copy


def pixels(path):
    with Image.open(path) as image:
        return [frame.tobytes() for frame in ImageSequence.Iterator(image)]


def otherwise_changed(before, after):
    changed = {name for name in before.keys() | after.keys() if before.get(name) != after.get(name)}
    return {name for name in changed if not name.partition(":")[2].startswith(POSITION + OFFSETS)}


def assert_south_west(tags):
    assert tags["Composite:GPSLatitude"] == pytest.approx(SOUTH_WEST.lat_deg, abs=1e-9)
    assert tags["Composite:GPSLongitude"] == pytest.approx(SOUTH_WEST.lon_deg, abs=1e-9)
    assert tags["Composite:GPSAltitude"] == pytest.approx(SOUTH_WEST.height_m)
    accuracies = ("GPS:GPSHPositioningError", "XMP-Camera:GPSXYAccuracy", "XMP-Camera:GPSZAccuracy")
    assert [float(tags[name]) for name in accuracies] == [0.012, 0.012, 0.034]
    assert tags["XMP-Camera:VertCS"] == "ellipsoidal"


def dji_jpeg(path, **exif):
    """With a second picture, as DJI's preview."""
    picture = Image.effect_noise((32, 32), 50)
    preview = picture.resize((16, 16))
    preview.encoderinfo = {"exif": b"", "xmp": b""}
    picture.save(path, "MPO", exif=dji_exif(**exif), xmp=XMP, save_all=True, append_images=[preview])
    return path


@needs_exiftool
def test_the_real_dji_tiff_has_the_new_position_and_nothing_else_changed(tmp_path):
    original = SHARED / "dji" / "100_0005_0018.tif"
    if not original.exists():
        pytest.skip(f"{original} is absent")
    copy = tagged(original, tmp_path)
    before, after = exiftool(original, copy)
    assert_south_west(after)
    names = ("GPSLatitude", "GPSLongtitude", "AbsoluteAltitude", "RtkFlag", "RtkStdLon", "RtkStdLat", "RtkStdHgt")
    values = [float(after[f"XMP-drone-dji:{name}"]) for name in names]
    assert values == pytest.approx([-12.721903721, -77, -16.776, 34, 0.011, 0.012, 0.034], abs=1e-9)
    assert otherwise_changed(before, after) - {"ExifTool:Validate"} == {"IFD0:GDALMetadata"}
    items = [tags["IFD0:GDALMetadata"].splitlines() for tags in (before, after)]
    assert [new.strip() for old, new in zip(*items, strict=True) if new != old] == [
        '<Item name="EXIF_GPSAltitude">(16.776)</Item>',
        '<Item name="EXIF_GPSAltitudeRef">0x01</Item>',
        '<Item name="EXIF_GPSLatitude">(12) (43) (18.853396)</Item>',
        '<Item name="EXIF_GPSLatitudeRef">S</Item>',
        '<Item name="EXIF_GPSLongitude">(77) (0) (0)</Item>',
        '<Item name="EXIF_GPSLongitudeRef">W</Item>',
    ]
    assert not any(old in copy.read_bytes() for old in (b"24.6802", b"120.9517", b"186.57", b"49.0009", b"6.1257"))
    assert pixels(copy) == pixels(original)


@needs_exiftool
def test_a_jpeg_keeps_its_maker_note_thumbnail_and_preview(tmp_path):
    kinds = [{"order": "<"}, {"order": ">"}, {"order": "<", "with_gps": False}, {"order": ">", "padded": True}]
    originals = [dji_jpeg(tmp_path / f"{index}.jpg", **kind) for index, kind in enumerate(kinds)]
    copies = [tagged(original, tmp_path) for original in originals]
    for original, copy, before, after in zip(originals, copies, exiftool(*originals), exiftool(*copies), strict=True):
        assert_south_west(after)
        assert after["DJI:Make"] == "maker's own"
        assert otherwise_changed(before, after) == set()
        for group in ("XMP-drone-dji", "XMP-exif"):
            place = [float(after[f"{group}:GPS{name}"]) for name in ("Latitude", "Longitude")]
            assert place == pytest.approx([SOUTH_WEST.lat_deg, SOUTH_WEST.lon_deg], abs=1e-9)
        assert float(after["XMP-drone-dji:AbsoluteAltitude"]) == SOUTH_WEST.height_m
        assert after.get("GPS:GPSStatus", "A") == "A"
        assert after["MPImage1:MPImageLength"] == after["MPImage2:MPImageStart"]
        assert not any(struct.pack(f"{order}I", 490009) in copy.read_bytes() for order in "<>")
        assert pixels(copy) == pixels(original)


@needs_exiftool
def test_a_photo_without_a_position_or_any_exif_gains_one(tmp_path):
    originals = [write_photo(tmp_path / "a.jpg", 1e9), tmp_path / "bare.jpg", tmp_path / "band.tif"]
    Image.effect_noise((16, 16), 50).save(originals[1])
    Image.fromarray(np.arange(256, dtype=">u2").reshape(16, 16)).save(originals[2])
    copies = [tagged(original, tmp_path) for original in originals]
    for original, copy, before, after in zip(originals, copies, exiftool(*originals), exiftool(*copies), strict=True):
        assert_south_west(after)
        # exiftool asks of a new EXIF block the tags that the standard wants of a camera
        assert otherwise_changed(before, after) <= {"File:ExifByteOrder", "ExifTool:Validate", "ExifTool:Warning"}
        assert pixels(copy) == pixels(original)


DJI, PIX4D = "http://www.dji.com/drone-dji/1.0/", "http://pix4d.com/camera/1.0"


@pytest.mark.parametrize("dji, pix4d", [("drone-dji", "Camera"), ("drone", "ns1")])
@pytest.mark.parametrize("as_elements", [False, True])
def test_every_tag_agrees_with_the_new_position_under_any_prefix(tmp_path, dji, pix4d, as_elements):
    old = {"GpsLatitude": "1", "GpsStatus": "Invalid", "RtkFlag": "0", "AltitudeType": "RtkAlt"}
    old |= {"GimbalYawDegree": "30", "GimbalPitchDegree": "-90", "GimbalRollDegree": "0"}
    old = {f"{dji}:{name}": value for name, value in old.items()}
    old |= {f"{pix4d}:VertCS": "ellipsoidal", f"{pix4d}:HorizCS": "EPSG:4326", "other:GpsLatitude": "2"}
    attributes = "".join(f' {name}="{value}"' for name, value in old.items()) * (not as_elements)
    elements = "".join(f"<{name}>{value}</{name}>" for name, value in old.items()) * as_elements
    xmp = (
        f'<rdf:RDF xmlns:rdf="rdf" xmlns:{dji}="{DJI}" xmlns:{pix4d}="{PIX4D}" xmlns:other="other">'
        f"<rdf:Description{attributes}>{elements}</rdf:Description></rdf:RDF>"
    )
    original = write_photo(tmp_path / "a.jpg", 1e9, xmp=xmp.encode())
    assert read_photos([original])[0].yaw_pitch_roll_deg == (30, 0, 0)
    geotag = replace(SOUTH_WEST, is_orthometric=True, frame="NAD83(2011)", frame_code="EPSG:6318")
    with Image.open(tagged(original, tmp_path, geotag)) as copy:
        (description,) = ElementTree.fromstring(copy.info["xmp"])
    new = description.attrib | {element.tag: element.text or "" for element in description}
    assert [new[f"{{{DJI}}}{name}"] for name in ("GpsLatitude", "GpsStatus", "RtkFlag", "AltitudeType")] == [
        *("-12.721903721", "RTK", "34", "")
    ]
    assert [new[f"{{{PIX4D}}}{name}"] for name in ("VertCS", "HorizCS")] == ["orthometric", "EPSG:6318"]
    assert new["{other}GpsLatitude"] == "2"
    assert [value for name, value in description.attrib.items() if name.endswith("Accuracy")] == ["0.01200", "0.03400"]


def test_the_gimbals_angles_become_those_of_a_camera_that_looks_down(tmp_path):
    [photo] = read_photos([dji_jpeg(tmp_path / "DJI_20240312190001_0018_D.JPG", order=">")])
    assert photo.yaw_pitch_roll_deg == pytest.approx((80, -0.1, 0))
    assert photo.lat_lon_deg == pytest.approx((24.68027803, 120.95170158))
    assert photo.number == 18


def test_damaged_metadata_is_refused_or_tagged_and_never_costs_a_pixel(tmp_path):
    data = dji_jpeg(tmp_path / "whole.jpg", order="<").read_bytes()
    start, scan = data.index(b"II*\0"), data.rindex(b"\xff\xda", 0, data.rindex(b"\xff\xd8"))
    random, outcomes = np.random.default_rng(1), set()
    for trial in range(300):
        damaged, path = bytearray(data), tmp_path / f"{trial}.jpg"
        for offset in random.choice([*range(60), *range(280, 380)], 2):
            damaged[start + offset] = random.integers(256)
        path.write_bytes(damaged)
        outcome = "unread" if read_photos([path])[0].damage else "refused"
        with suppress(ValueError):
            write_tagged(io.BytesIO(damaged), copy := tmp_path / f"{trial}-copy.jpg", SOUTH_WEST)
            assert copy.read_bytes().endswith(data[scan:])
            outcome = "tagged"
        outcomes.add(outcome)
    assert {"tagged", "refused"} <= outcomes
