"""Products, made here to their specifications, as files, folders and archives."""

import os
import shutil
import tarfile
import tempfile
import warnings
import zipfile
from dataclasses import replace
from pathlib import Path

import h5py
import netCDF4
import numpy as np
import pytest
import rasterio
from numpy.testing import assert_allclose, assert_array_equal

import loglrtr
from loglrtr import Cube, InputError, LoglrtrWarning, read, write
from loglrtr._toolbox.calibration import described
from loglrtr._toolbox.files.cube import Request
from loglrtr._toolbox.files.formats import raster as rasters
from loglrtr._toolbox.files.reading import open_source

GRID = (10, 0, 5e5, 0, -10, 4e6)
COUNTS = np.random.default_rng(0).integers(1200, 9000, (12, 18, 13))
COUNTS[:2, :3] = 0
OUTSIDE = COUNTS[..., :1] == 0
CENTRES, WIDTHS = np.linspace(420, 900, 13), np.linspace(6, 12, 13)
LONGITUDE, LATITUDE = np.meshgrid(15 + np.arange(18) / 100, 36 - np.arange(12) / 100)
S2_BANDS = [
    "B01",
    "B02",
    "B03",
    "B04",
    "B05",
    "B06",
    "B07",
    "B08",
    "B8A",
    "B09",
    "B10",
    "B11",
    "B12",
]


def tags(**texts):
    return "".join(f"<{name}>{text}</{name}>" for name, text in texts.items())


def filled(marker, dtype, gain=1):
    return np.where(OUTSIDE, marker, COUNTS * gain).astype(dtype)


def expected(gain=1e-4, bias=0, bands=slice(None), **fields):
    values = np.where(OUTSIDE, np.nan, COUNTS[..., bands] * gain + bias)
    return replace(Cube(values, transform=GRID, crs="EPSG:32633"), **fields)


def hyperspectral(**fields):
    return expected(**{"wavelengths": CENTRES, "fwhm": WIDTHS} | fields)


def sentinel2(raster, level="2A", baseline="05.09"):
    safe = Path(f"S2C_MSIL{level}_20250601T100031_N0511_R122_T33SWV_20250601T140000.SAFE")
    sizes = {10: [1, 2, 3, 7], 20: [1, 2, 3, 4, 8] if level == "2A" else [4, 8]}
    listed = ""
    for size, ids in sizes.items():
        for n in ids:
            name = f"T33SWV_20250601T100031_{S2_BANDS[n]}"
            name = f"R{size}m/{name}_{size}m" if level == "2A" else name
            file = safe / f"GRANULE/L{level}_T33SWV_A003848_20250601T100500/IMG_DATA/{name}.jp2"
            file.parent.mkdir(parents=True, exist_ok=True)
            grid = rasterio.Affine(size, 0, 5e5, 0, -size, 4e6)
            counts = COUNTS[:: size // 10, :: size // 10, n].astype("u2")
            raster(file, counts, "JP2OpenJPEG", transform=grid, quality=100, reversible="YES")
            listed += tags(IMAGE_FILE=file.relative_to(safe).with_suffix("").as_posix())
    kind = "BOA" if level == "2A" else "RADIO"
    for n in range(13):
        if baseline >= "04.00":
            listed += f'<{kind}_ADD_OFFSET band_id="{n}">{-1000 - n}</{kind}_ADD_OFFSET>'
        listed += (
            f'<Spectral_Information bandId="{n}">'
            + tags(Wavelength=tags(MIN=CENTRES[n] - 20, MAX=CENTRES[n] + 20, CENTRAL=CENTRES[n]))
            + tags(Spectral_Response=tags(STEP=10, VALUES="0 0.5 1 0.5 0"))
            + "</Spectral_Information>"
        )
    listed += tags(PROCESSING_BASELINE=baseline, SPACECRAFT_NAME="Sentinel-2C")
    if level == "2A":
        listed += tags(AOT_QUANTIFICATION_VALUE=1000, BOA_QUANTIFICATION_VALUE=10000)
    else:
        listed += tags(QUANTIFICATION_VALUE=10000)
    (safe / f"MTD_MSIL{level}.xml").write_text(f'<n1:Product xmlns:n1="n">{listed}</n1:Product>')
    ids = np.array(sizes[10])
    bias = -(1000 + ids) / 1e4 * (baseline >= "04.00")
    names = "B02", "B03", "B04", "B08"
    right = expected(1e-4, bias, ids, wavelengths=CENTRES[ids], fwhm=[20] * 4, band_names=names)
    return safe / f"MTD_MSIL{level}.xml", right


def landsat(raster, satellite=8, level="L2SP", ending="txt"):
    scene = f"L{'C' if satellite > 7 else 'T'}0{satellite}_{level}_188035_20230601_20230607_02_T1"
    Path(scene).mkdir()
    numbers = [1, 2, 3, 4, 5, 6, 7] if satellite > 7 else [1, 2, 3, 4, 5, 7]
    held = numbers + {"L2SP": [], "L1TP": [8, 9] if satellite > 7 else [6]}[level]
    files = {n: f"{scene}_{'SR_' * (level == 'L2SP')}B{n}.TIF" for n in held}
    for n, name in files.items():
        raster(f"{scene}/{name}", COUNTS[..., n].astype("u2"))
    raster(f"{scene}/{scene}_QA_PIXEL.TIF", COUNTS[..., 0].astype("u2"))

    def rescaling(gain, bias):
        terms = ("MULT", gain), ("ADD", bias)
        reflective = numbers + [8, 9] * (satellite > 7)
        return {f"REFLECTANCE_{term}_BAND_{n}": value for term, value in terms for n in reflective}

    groups = {
        "PRODUCT_CONTENTS": {"PROCESSING_LEVEL": level}
        | {f"FILE_NAME_BAND_{n}": name for n, name in files.items()},
        "IMAGE_ATTRIBUTES": {"SPACECRAFT_ID": f"LANDSAT_{satellite}", "SUN_ELEVATION": 30.0},
        "LEVEL1_PROCESSING_RECORD": {"PROCESSING_LEVEL": "L1TP", "FILE_NAME_BAND_8": "other.TIF"},
        "LEVEL1_RADIOMETRIC_RESCALING": rescaling(2e-5, -0.1),
    }
    if level == "L2SP":
        groups["LEVEL2_SURFACE_REFLECTANCE_PARAMETERS"] = rescaling(2.75e-5, -0.2)
    text = tags(LANDSAT_METADATA_FILE=tags(**{name: tags(**g) for name, g in groups.items()}))
    if ending == "txt":
        text = "GROUP = LANDSAT_METADATA_FILE\n"
        for name, group in groups.items():
            lines = "".join(f"    {key} = {value!r}\n" for key, value in group.items())
            text += f"  GROUP = {name}\n{lines}  END_GROUP = {name}\n".replace("'", '"')
        text += "END_GROUP = LANDSAT_METADATA_FILE\nEND\n"
    (metadata := Path(scene, f"{scene}_MTL.{ending}")).write_text(text)
    scaling = (2.75e-5, -0.2) if level == "L2SP" else (4e-5, -0.2)
    return metadata, expected(*scaling, numbers, band_names=tuple(f"B{n}" for n in numbers))


def planetscope(raster, kind="_SR_8b", count=8):
    stem = Path("order/PSScene/20230601_091500_12_2470_3B")
    stem.parent.mkdir(parents=True)
    raster(f"{stem}_AnalyticMS{kind}_clip.tif", COUNTS[..., :count].astype("u2"))
    raster(f"{stem}_udm2_clip.tif", COUNTS[..., :8].astype("u1"))
    gains = 2e-5 + 1e-6 * np.arange(count)
    text = tags(Platform=tags(shortName="PlanetScope"), Instrument=tags(shortName="PSB.SD"))
    text += "".join(tags(bandSpecificMetadata=tags(reflectanceCoefficient=g)) for g in gains)
    metadata = Path(f"{stem}_AnalyticMS{'_8b' * (count == 8)}_metadata_clip.xml")
    metadata.write_text(f'<EarthObservation xmlns="ps">{text}</EarthObservation>')
    centres = [441.5, 490, 531, 565, 610, 665, 705, 865] if count == 8 else [490, 565, 665, 865]
    return metadata, expected(1e-4 if "SR" in kind else gains, 0, slice(count), wavelengths=centres)


def enmap(raster, ending="TIF", mission="ENMAP01-____"):
    scene = f"{mission}L2A-DT0000012345_001_V010402"
    Path(scene).mkdir()
    driver = "ENVI" if ending == "BSQ" else "GTiff"
    raster(f"{scene}/{scene}-SPECTRAL_IMAGE.{ending}", filled(-32768, "i2"), driver)
    raster(f"{scene}/{scene}-QL_PIXELMASK.TIF", COUNTS.astype("u1"))
    is_desis, gains = "DESIS" in mission, 1e-4 + 1e-6 * np.arange(13)
    keys = ("FWHMOfBand", "GainOfBand", "OffsetOfBand")
    keys = ("wavelengthWidthOfBand", "gainOfBand", "offsetOfBand") if is_desis else keys
    listed = ""
    for centre, *values in zip(CENTRES, WIDTHS, gains, [0.01] * 13, strict=True):
        band = tags(wavelengthCenterOfBand=centre, **dict(zip(keys, values, strict=True)))
        listed += tags(**{"band" if is_desis else "bandID": band})
    metadata = Path(scene, f"{scene}-METADATA.{'xml' if is_desis else 'XML'}")
    means = "".join(tags(bandID=tags(mean=-1000000 if n == 5 else 3050)) for n in range(13))
    product = "" if is_desis else tags(bandStatistics=means)
    text = tags(specific=tags(bandCharacterisation=listed), product=product)
    metadata.write_text(tags(level_X=text))
    bad = None if is_desis else np.arange(13) == 5
    return metadata, hyperspectral(gain=gains, bias=0.01, bad_bands=bad)


def aviris(raster, name="ang20180814t224053_corr_v2r2_img", dtype="<f4"):
    Path("flight").mkdir()
    stored = filled(-9999, dtype, 1e-4 if "f" in dtype else 1)
    for stem in name, name.replace("corr", "h2o"):
        stored.transpose(0, 2, 1).tofile(f"flight/{stem}")
        Path(f"flight/{stem}.hdr").write_text(
            f"ENVI\nsamples = 18\nlines = 12\nbands = 13\ndata type = {4 if 'f' in dtype else 2}\n"
            f"interleave = bil\nbyte order = {int('>' in dtype)}\nwavelength units = Micrometers\n"
            "map info = {UTM, 1, 1, 500000, 4000000, 10, 10, 33, North, WGS-84, rotation=30.0}\n"
            f"wavelength = {{{', '.join(map(str, CENTRES / 1000))}}}\n"
            f"fwhm = {{{', '.join(map(str, WIDTHS / 1000))}}}\nbbl = {{0{', 1' * 12}}}\n"
        )
    with rasterio.open(f"flight/{name}") as gdal:
        right = hyperspectral(transform=gdal.transform[:6], bad_bands=np.arange(13) == 0)
    return Path(f"flight/{name}.hdr"), right


def in_a_folder(name):
    Path("download").mkdir()
    return Path("download", name)


def prisma(raster, level="D"):
    path = in_a_folder(f"PRS_L2{level}_STD_20230601101404_20230601101408_0001.he5")
    # The two spectrometers overlap, run backwards, and have unused bands.
    halves = {"Vnir": ([-1, 7, 5, 4, 3, 2, 1, 0], 0.9), "Swir": ([12, 11, 10, 9, 8, 6, -1], 0.7)}
    gains = np.zeros(13)
    with h5py.File(path, "w") as file:
        swath = file.create_group(f"HDFEOS/SWATHS/PRS_L2{level}_HCO")
        for half, (bands, most) in halves.items():
            used = np.array(bands) >= 0
            counts = (COUNTS[..., bands] * used).astype("u2").transpose(0, 2, 1)
            swath[f"Data Fields/{half.upper()}_Cube"] = counts
            file.attrs[f"List_Cw_{half}"] = CENTRES[bands] * used
            file.attrs[f"List_Fwhm_{half}"] = WIDTHS[bands] * used
            file.attrs[f"List_Cw_{half}_Flags"] = np.array(bands) > 0
            file.attrs[f"L2Scale{half}Min"], file.attrs[f"L2Scale{half}Max"] = 0.01, most
            gains[np.array(bands)[used]] = (most - 0.01) / 65535
        swath["Geolocation Fields/Longitude"] = LONGITUDE
        swath["Geolocation Fields/Latitude"] = LATITUDE
        file.attrs.update(Product_ULcorner_easting=500015, Product_ULcorner_northing=3999985)
        file.attrs["Epsg_Code"] = 32633
    right = hyperspectral(gain=gains, bias=0.01, bad_bands=np.arange(13) == 0)
    return path, replace(right, transform=(30, 0, 5e5, 0, -30, 4e6)) if level == "D" else on(right)


def on(cube):
    """Move a cube from its grid to the swath."""
    return replace(
        cube, transform=None, crs="EPSG:4326", geolocation=np.dstack([LONGITUDE, LATITUDE])
    )


def neon(raster):
    path = in_a_folder("NEON_D02_SERC_DP3_500000_3999000_bidirectional_reflectance.h5")
    with h5py.File(path, "w") as file:
        site = file.create_group("SERC/Reflectance")
        site.attrs["Band_Window_1_Nanometers"] = 450, 510
        site["Reflectance_Data"] = filled(-9999, "i2")
        site["Reflectance_Data"].attrs.update(Scale_Factor=10000.0, Data_Ignore_Value=-9999.0)
        about = site.create_group("Metadata")
        about["Spectral_Data/Wavelength"], about["Spectral_Data/FWHM"] = CENTRES, WIDTHS
        about["Coordinate_System/EPSG Code"] = "32633"
        about["Coordinate_System/Map_Info"] = (
            "UTM, 1.000, 1.000, 500000.0, 4000000.0, 10.0, 10.0, 33, North, WGS-84, units=Meters, 0"
        )
        about["Ancillary_Imagery/Weather_Quality_Indicator"] = np.zeros((12, 18, 3), "u1")
    return path, hyperspectral(bad_bands=np.isin(np.arange(13), [1, 2]))


def tanager(raster, kind="GRIDS", zone=33):
    path = in_a_folder(
        f"20250601_101010_00_4001_{'ortho' if kind == 'GRIDS' else 'basic'}_sr_hdf5.h5"
    )
    with h5py.File(path, "w") as file:
        for name in "surface_reflectance_uncertainty", "surface_reflectance":
            field = f"HDFEOS/{kind}/HYP/Data Fields/{name}"
            file[field] = filled(-9999, "f4", 1e-4).transpose(2, 0, 1)
        file[field].attrs.update(wavelengths=CENTRES, fwhm=WIDTHS, good_wavelengths=CENTRES < 890)
        if kind == "SWATHS":
            file["HDFEOS/SWATHS/HYP/Geolocation Fields/Longitude"] = LONGITUDE
            file["HDFEOS/SWATHS/HYP/Geolocation Fields/Latitude"] = LATITUDE
        file["HDFEOS INFORMATION/StructMetadata.0"] = np.bytes_(
            'GROUP=GridStructure\n\tGROUP=GRID_1\n\t\tGridName="HYP"\n\t\tXDim=18\n\t\tYDim=12\n'
            "\t\tUpperLeftPointMtrs=(500000.00,4000000.00)\n\t\tLowerRightMtrs=(500180,3999880)\n"
            f"\t\tProjection=HE5_GCTP_UTM\n\t\tZoneCode={zone}\n\tEND_GROUP=GRID_1\n"
            "END_GROUP=GridStructure\nEND\n"
        )
    right = hyperspectral(bad_bands=CENTRES > 890, crs="EPSG:32633" if zone > 0 else "EPSG:32733")
    return path, right if kind == "GRIDS" else on(right)


def netcdf(path, variables):
    """Write {name: (axes, values, attributes)} with the netCDF library, unscaled."""
    with netCDF4.Dataset(path, "w") as file:
        for name, (axes, values, attributes) in variables.items():
            for axis, size in zip(axes.split(), np.shape(values), strict=True):
                if axis not in file.dimensions:
                    file.createDimension(axis, size)
            attributes = dict(attributes)
            fill = attributes.pop("_FillValue", None)
            made = file.createVariable(
                name, np.asarray(values).dtype, axes.split(), fill_value=fill
            )
            made[...] = values
            made.setncatts(attributes)
    return path


def emit(raster):
    path, axes = (
        in_a_folder("EMIT_L2A_RFL_001_20230801T190000_2321313_005.nc"),
        "downtrack crosstrack",
    )
    variables = {
        "reflectance": (f"{axes} bands", filled(-9999, "f4", 1e-4), {"_FillValue": -9999}),
        "sensor_band_parameters/wavelengths": ("bands", CENTRES, {"units": "nm"}),
        "sensor_band_parameters/fwhm": ("bands", WIDTHS, {"units": "nm"}),
        "sensor_band_parameters/good_wavelengths": ("bands", np.uint8(CENTRES < 890), {}),
        "location/lon": (axes, LONGITUDE, {}),
        "location/lat": (axes, LATITUDE, {}),
        "location/glt_x": ("ortho_y ortho_x", np.ones((20, 20), "i4"), {}),
    }
    netcdf(str(path).replace("RFL", "RFLUNCERT"), {})
    return netcdf(path, variables), on(hyperspectral(bad_bands=CENTRES > 890))


def pace(raster, name="rhos"):
    axes = "number_of_lines pixels_per_line"
    packing = {"_FillValue": -32767, "scale_factor": 2e-6, "add_offset": 0.05}
    cube = f"{axes} wavelength_3d", filled(-32767, "i2"), packing
    variables = {
        "sensor_band_parameters/wavelength": ("number_of_bands", np.arange(315, 333), {}),
        "sensor_band_parameters/wavelength_3d": ("wavelength_3d", CENTRES, {"units": "nm"}),
        f"geophysical_data/{name}": cube,
        f"geophysical_data/{name}_unc": cube,
        "navigation_data/longitude": (axes, LONGITUDE, {"units": "degrees_east"}),
        "navigation_data/latitude": (axes, LATITUDE, {"units": "degrees_north"}),
    }
    path = netcdf(in_a_folder("PACE_OCI.20240701T175112.L2.SFREFL.V3_0.nc"), variables)
    return path, on(expected(2e-6, 0.05, wavelengths=CENTRES))


def aviris3(raster):
    cube = filled(-9999, "f4", 1e-4).transpose(2, 0, 1)
    said = {"_FillValue": -9999, "grid_mapping": "transverse_mercator"}
    variables = {
        "easting": ("easting", 500005 + 10.0 * np.arange(18), {}),
        "northing": ("northing", 3999995 - 10.0 * np.arange(12), {}),
        "transverse_mercator": ("", 0, {"spatial_ref": rasterio.CRS.from_epsg(32633).to_wkt()}),
        "reflectance/reflectance": ("wavelength northing easting", cube, said),
        "reflectance/wavelength": ("wavelength", CENTRES, {}),
        "reflectance/fwhm": ("wavelength", WIDTHS, {}),
        "water_vapor/water_vapor": ("northing easting", cube[0], said),
    }
    path = in_a_folder("AV320240905t182749_000_L2A_OE_f576f24d_RFL_ORT.nc")
    return netcdf(path, variables), hyperspectral()


def assert_same(got, right):
    assert_allclose(got.data, right.data, atol=1e-6)
    assert rasterio.CRS.from_user_input(got.crs) == rasterio.CRS.from_user_input(right.crs)
    assert (got.transform is None) == (right.transform is None)
    for name in "transform", "geolocation", "wavelengths", "fwhm":
        if getattr(right, name) is not None:
            assert_allclose(getattr(got, name), getattr(right, name), atol=1e-4, err_msg=name)
    assert_array_equal(got.bad_bands, right.bad_bands)
    assert right.band_names in (None, got.band_names)


PRODUCTS = [
    (sentinel2, ()),
    (sentinel2, ("1C", "04.00")),
    (sentinel2, ("2A", "03.01")),
    (landsat, ()),
    (landsat, (9, "L1TP", "xml")),
    (landsat, (5, "L1TP")),
    (planetscope, ()),
    (planetscope, ("", 4)),
    (enmap, ()),
    (enmap, ("BSQ",)),
    (enmap, ("tif", "DESIS-HSI-")),
    (aviris, ()),
    (aviris, ("f180601t01p00r06_corr_v1k1_img", ">i2")),
    (aviris3, ()),
    (prisma, ()),
    (prisma, ("C",)),
    (neon, ()),
    (tanager, ()),
    (tanager, ("GRIDS", -33)),
    (tanager, ("SWATHS",)),
    (emit, ()),
    (pace, ()),
    (pace, ("Rrs",)),
]


@pytest.mark.parametrize(("make", "arguments"), PRODUCTS)
def test_a_product_by_its_file_its_folder_and_its_archive(raster, monkeypatch, make, arguments):
    path, right = make(raster, *arguments)
    folder = path.parts[0]
    kind = {landsat: "tar", aviris: "gztar"}.get(make, "zip")
    archive = shutil.make_archive(f"packed/{folder}", kind, ".", folder)
    for way in path, folder:
        assert_same(read(way), right)
    shutil.rmtree(folder)
    monkeypatch.setattr(tempfile, "tempdir", "packed")
    source = open_source(archive, Request())
    assert_same(source.load(), right)
    assert_allclose(source.window(slice(3, 7), slice(2, 9)), right.data[3:7, 2:9], atol=1e-6)
    assert list(Path().rglob("*")) == [Path("packed"), Path(archive).relative_to(Path.cwd())]
    assert source.files == (Path(archive),)
    with pytest.raises(InputError, match="over the limit"):
        read(archive, max_gb=1e-6)


def test_some_bands_of_sentinel_2(raster):
    metadata, right = sentinel2(raster)
    assert_allclose(read(metadata, variable="4,b03").data, right.data[..., [2, 1]], atol=1e-6)
    assert_allclose(read(next(Path().rglob("*B08_10m.jp2"))).data, right.data[..., 3:], atol=1e-6)
    assert_same(read(next(Path().rglob("R10m"))), right)
    coarse = read(metadata, variable="B02,B8A")
    assert (coarse.data.shape, coarse.transform[0]) == ((6, 9, 2), 20)
    assert read(next(Path().rglob("R20m"))).band_names == ("B02", "B03", "B04", "B05", "B8A")
    with pytest.raises(InputError, match="at one pixel size"):
        read(metadata, variable="B08,B8A")
    with pytest.raises(InputError, match="no band"):
        read(metadata, variable="B13")


def test_landsat_has_its_published_bands(raster):
    metadata, _ = landsat(raster, 8, "L1TP")
    assert_allclose(read(metadata).wavelengths, [443, 482, 561, 655, 865, 1609, 2201], atol=2)
    assert read(next(Path().rglob("*_B8.TIF"))).band_names == ("B8",)


def test_a_copy_in_reflectance_is_not_scaled_again(raster):
    _, right = enmap(raster)
    image = raster(next(Path().rglob("*SPECTRAL_IMAGE.TIF")), right.data)
    assert_same(read(image), right)


@pytest.mark.parametrize(
    ("make", "part"),
    [
        (sentinel2, "*B03_10m.jp2"),
        (sentinel2, "MTD_MSIL2A.xml"),
        (landsat, "*SR_B4.TIF"),
        (landsat, "*MTL.txt"),
        (planetscope, "*SR_8b_clip.tif"),
        (enmap, "*SPECTRAL_IMAGE.TIF"),
        (enmap, "*METADATA.XML"),
        (aviris, "*corr*img"),
        (prisma, "*.he5"),
    ],
)
def test_a_cut_off_or_missing_part_is_named(raster, make, part):
    folder = make(raster)[0].parts[0]
    file = next(Path().rglob(part))
    os.truncate(file, file.stat().st_size // 2)
    for way in folder, shutil.make_archive("cut", "zip", folder):
        with pytest.raises(InputError, match=file.name):
            read(way)
    file.unlink()
    if make is not prisma:
        name = {planetscope: "AnalyticMS", sentinel2: part[1:8]}.get(make, file.name)
        with pytest.raises(InputError, match=name):
            read(shutil.make_archive("lacking", "zip", folder))


@pytest.mark.filterwarnings("ignore:.*seems to hold a map")
@pytest.mark.parametrize(
    ("make", "part"),
    [
        (prisma, "HDFEOS/SWATHS/PRS_L2D_HCO/Data Fields/SWIR_Cube"),
        (neon, "SERC/Reflectance/Metadata/Coordinate_System/Map_Info"),
        (tanager, "HDFEOS INFORMATION/StructMetadata.0"),
        (pace, "navigation_data/latitude"),
        (emit, "location/lat"),
    ],
)
def test_a_part_missing_inside_hdf5_is_named(raster, make, part):
    path, _ = make(raster)
    with h5py.File(path, "a") as file:
        file.attrs["instrument"] = make.__name__.upper()
        del file[part]
    with pytest.raises(InputError, match=f"lacks .*{part.rpartition('/')[2]}"):
        read(path)


def test_an_image_without_its_metadata_is_read_as_stored_with_a_warning(raster):
    metadata, _ = enmap(raster)
    metadata.unlink()
    with pytest.raises(InputError, match=metadata.name):
        read(metadata.parent)
    with pytest.warns(LoglrtrWarning, match=metadata.name):
        assert read(next(Path().rglob("*SPECTRAL_IMAGE.TIF"))).data.max() == COUNTS.max()


@pytest.mark.parametrize("kind", ["zip", "tar", "gztar"])
def test_a_cut_off_archive(raster, kind):
    archive = Path(shutil.make_archive("scene", kind, enmap(raster)[0].parent))
    os.truncate(archive, 3000)
    with pytest.raises(InputError, match="truncated"):
        read(archive)


def test_one_of_several_products_is_chosen_by_its_path_in_the_archive(raster):
    made = [enmap(raster), enmap(raster, mission="ENMAP02-____")]
    with zipfile.ZipFile("order.zip", "w") as archive:
        for file in Path().glob("ENMAP*/*"):
            archive.write(file)
    with pytest.raises(InputError, match="several products"):
        read("order.zip")
    assert_same(read(Path("order.zip", made[1][0].parent)), made[1][1])
    with tarfile.open("nested.tar.gz", "w:gz") as archive:
        archive.add("order.zip")
    with pytest.raises(InputError, match="Unpack the archive: it has order.zip"):
        read("nested.tar.gz")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_entities_are_not_expanded(raster, encoding):
    metadata, _ = enmap(raster)
    text = '<!DOCTYPE a [<!ENTITY w "420">]>' + metadata.read_text().replace("420.0", "&w;")
    metadata.write_text(text, encoding)
    with pytest.raises(InputError, match="never expanded"):
        read(metadata)


def test_a_folder_of_bands_is_not_mistaken_for_the_product_below_it(raster):
    enmap(raster)
    for n in range(3):
        raster(f"band_{n}.tif", COUNTS[..., n].astype("u2"))
    assert_array_equal(read(".").data, COUNTS[..., :3])


def test_a_map_that_cannot_be_read_draws_a_warning():
    with h5py.File("a.h5", "w") as file:
        file["cube"], file["navigation/tie_point_lat"] = np.ones((20, 20, 5)), np.ones((2, 2))
    np.savez("a.npz", cube=np.ones((20, 20, 5)), lat=np.ones((20, 20)))
    for name in "a.h5", "a.npz":
        with pytest.warns(LoglrtrWarning, match="seems to hold a map .*lat"):
            read(name)


def test_an_msi_brings_its_response_and_its_unseen_bands_are_left_out(raster):
    msi = read(landsat(raster)[0])
    centres = np.arange(400.0, 1000, 10)
    srf, bad = described.product_response(msi, Cube(np.empty(0), centres))
    assert bad.tolist() == [False] * 5 + [True] * 2
    assert_allclose(srf[:5], described.response("landsat-8:1,2,3,4,5", 60, 5, centres))
    assert described.product_response(msi, Cube(np.empty(0))) == (None, None)


def test_two_products_are_fused_with_the_msis_own_response(raster):
    safe, hsi = sentinel2(raster)[0].parent, prisma(raster)[0]
    report = loglrtr.fuse_files(hsi, safe, "fused.tif", method="glp", progress=False)
    assert "srf" not in report.settings["estimated"]
    assert_array_equal(report.settings["srf"], np.eye(12)[[0, 1, 2, 6]])
    fused = read("fused.tif")
    assert (fused.data.shape, fused.transform) == ((12, 18, 13), GRID)
    assert_allclose(fused.fwhm, WIDTHS)


@pytest.mark.parametrize("name", ["a.tif", "a.hdr", "a.npz", "a.mat"])
def test_widths_and_names_are_written_and_read(name):
    names = tuple(f"VNIR {n}" for n in range(13))
    cube = hyperspectral(band_names=names)
    write(name, cube)
    assert_same(read(name), cube)
    write(f"b{name}", read(name).to_xarray())
    assert_same(read(f"b{name}"), cube)


def test_gdal_finds_the_widths_and_names_and_a_name_stays_text():
    cube = hyperspectral(band_names=("a}\nbands = 1, b", *"bcdefghijklm"))
    for name in "a.tif", "a.img":
        write(name, cube)
    with rasterio.open("a.tif") as tiff, rasterio.open("a.img") as envi:
        assert float(tiff.tags(1, ns="IMAGERY")["FWHM_UM"]) == 0.006
        assert tiff.descriptions == cube.band_names
        assert envi.count == 13
        assert envi.descriptions[1].startswith("b ")
        assert envi.tags(ns="ENVI")["fwhm"].startswith("{6.0, 6.5")


def test_a_cube_cut_to_fewer_bands_drops_the_lists_that_no_longer_fit():
    write("a.tif", replace(hyperspectral(), data=COUNTS[..., :3], wavelengths=CENTRES[:3]))
    assert read("a.tif").fwhm is None


def test_only_the_overlap_of_a_large_msi_is_read(raster, monkeypatch):
    hsi = prisma(raster)[0]
    corner = rasterio.Affine(10, 0, 5e5 - 3000, 0, -10, 4e6 + 3000)
    counts = np.random.default_rng(0).integers(1, 9000, (700, 700, 3), "u2")
    msi, boxes = raster("large.tif", counts, transform=corner), []
    whole = rasters._read
    monkeypatch.setattr(rasters, "_read", lambda *given: boxes.append(given[2]) or whole(*given))
    with warnings.catch_warnings(action="ignore"):  # The two are unrelated noise.
        loglrtr.fuse_files(hsi, msi, "a.tif", method="glp", quicklook="a.png", progress=False)
    assert 250 < np.min(boxes) <= 300
    assert 354 <= np.max(boxes) < 400


def test_an_hdf_eos_grid_in_degrees_whatever_the_file_is_called():
    with h5py.File("grid.data", "w") as file:
        file["HDFEOS/GRIDS/Any/Data Fields/cube"] = COUNTS.transpose(2, 0, 1)
        file["HDFEOS INFORMATION/StructMetadata.0"] = (
            'GROUP=GRID_1\nGridName="Any"\nXDim=18\nYDim=12\nProjection=HE5_GCTP_GEO\n'
            "UpperLeftPointMtrs=(-10030000.0,40000000.0)\nLowerRightMtrs=(-1030000.0,34000000.0)\n"
            "END_GROUP=GRID_1\n"
        )
    cube = read("grid.data")
    assert_array_equal(cube.data, COUNTS)
    assert (cube.transform, cube.crs) == ((0.5, 0, -10.5, 0, -0.5, 40), "EPSG:4326")


def test_the_lost_blocks_of_a_cut_off_jpeg_2000_are_not_zeros(raster):
    counts = np.random.default_rng(0).integers(1, 9000, (200, 200), "u2")
    raster("a.jp2", counts, "JP2OpenJPEG", quality=100, blockxsize=64, blockysize=64)
    os.truncate("a.jp2", os.path.getsize("a.jp2") * 2 // 3)
    with pytest.raises(InputError, match="a.jp2 is truncated"):
        read("a.jp2")
