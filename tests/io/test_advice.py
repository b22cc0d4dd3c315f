"""Input that is easily misunderstood gets the right reading, or advice that leads to it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from septa import (
    Domain,
    InputError,
    Medium,
    MeshSolver,
    SeptaWarning,
    SpectralSolver,
    read_case,
    read_protocol,
)
from septa.compare import check
from septa.io._values.units import parse_unit

UNITS = '[units]\nlength = "m"\ntime = "s"\n'
WALL = "[medium]\nwidths = 1\ndiffusivity = 1\n"
HELD = WALL + "left = inf\nright = inf\n[steady_state]\nx = [0.25, 0.5, 0.75]\n"


@pytest.fixture
def case(write):
    return lambda text: read_case(write("case.toml", text))


@pytest.mark.parametrize("unit", ["C", "F", "degC", "°F", "degRe"])
def test_radiation_needs_an_absolute_temperature(case, unit):
    with pytest.raises(InputError, match="needs an absolute"):
        case(f'{UNITS}u = "{unit}"\n{WALL}[steady_state]\nright_radiation = 1e-8')


@pytest.mark.parametrize(
    ("unit", "given", "value"),
    [("K", "100 C", 373.15), ("C", "212 F", 100), ("F", "100 C", 212), ("C", "300 K", 26.85)],
)
def test_c_and_f_are_degrees(case, unit, given, value):
    (request,) = case(f'{UNITS}u = "{unit}"\n{HELD}left_value = "{given}"').requests
    assert_allclose(request.options["left_value"], value)


def test_degrees_within_a_unit_and_charges_beside_volts(case):
    heat = 'capacity = "2 J/(m^3 C)"\nconductivity = "6 W/m-F"\nleft = "5 W/(m^2 K)"'
    medium = case(f'{UNITS}u = "C"\n[medium]\nwidths = 1\n{heat}').medium
    assert_allclose([*medium.diffusivity, medium.left], [5.4, 5])
    charge = 'capacity = "2 F/m^3"\nconductivity = "6 S/m"\nwidths = 1\n[evolve]\nt = 1\n'
    cable = case(f'{UNITS}u = "V"\n[medium]\n{charge}left_flux = "3 C/(s m^2)"')
    assert_allclose([*cable.medium.diffusivity, cable.requests[0].options["left_flux"]], [3, 3])


@pytest.mark.parametrize(
    ("header", "values"),
    [
        ("T [C]", [75, 50]),
        ("T_C", [75, 50]),
        ("t (c)", [75, 50]),
        ("wall_C", [75, 50]),
        ("TEMP (F)", [167, 122]),
        ("temperature_F", [167, 122]),
        ("°F", [167, 122]),
        ("Temp °F avg", [167, 122]),
        ("T_degC_avg", [75, 50]),
        ("Temp °F (S/N: 12)", [167, 122]),
    ],
)
def test_c_and_f_in_headers(case, header, values):
    wall = case(f'{UNITS}u = "K"\n{HELD}left_value = 373.15\nright_value = 273.15')
    assert check(wall, {"x": [0.25, 0.5], header: values})


def test_a_third_probe_is_no_temperature_in_celsius(case):
    held = HELD.replace("steady_state", "evolve") + "t = [50, 60]\nleft_value = 400"
    table = {"t": [50, 60], "T_A": [300, 300], "T_B": [200, 200], "T_C": [100, 100]}
    assert check(case(f'{UNITS}u = "K"\n{held}'), table)


@pytest.mark.parametrize(
    "given", ['"dirichlet"', '"insulated"', '"100 C"', '{ type = "robin", h = 5 }']
)
def test_a_named_condition_leads_to_k(case, given):
    with pytest.raises(InputError, match=r"Write inf for a Dirichlet .* give right_value"):
        case(f"{WALL}right = {given}")


@pytest.mark.parametrize("key", ["diffusivity", "capacity = 1\nconductivity"])
def test_a_tensor_for_a_stack_leads_to_its_one_component(case, key):
    with pytest.raises(InputError, match="of a tensor give the component"):
        case(f"[medium]\nwidths = [1, 1]\npermeability = 1\n{key} = [[2, 0], [0, 1]]")


@pytest.mark.parametrize(("units", "contact"), [("", 100), (f'{UNITS}u = "degC"\n', 5)])
def test_k_is_no_temperature(case, units, contact):
    text = f"{units}{WALL}left = {contact}\n[evolve]\nt = 1\ninitial = 20\n"
    with pytest.warns(SeptaWarning, match=f"left = inf and evolve.left_value = {contact};"):
        case(text)
    assert case(text + "left_value = 0").medium.left == contact


@pytest.fixture
def protocol(write):
    write("scan.bvec", "0 1 0 0\n0 0 1 0\n0 0 0 1")
    return write("scan.bval", "0 1000 1000 1000")


def test_a_cylinder_needs_the_protocols_axis(case, protocol):
    text = f'[units]\nlength = "um"\ntime = "ms"\n{WALL}geometry = "cylinder"\n'
    text += '[[signal]]\nprotocol = "scan.bval"\ndelta = 1\nDelta = 2\n'
    with pytest.warns(SeptaWarning, match="the protocol has no axis"):
        case(text)
    assert_allclose(case(text + "axis = [0, 0, 1]").scans[0].acquisition.angle[3], np.pi / 2)
    scan = read_protocol(protocol, length="um", time="ms", delta=1, Delta=2)
    with pytest.warns(SeptaWarning, match="the protocol has no axis"):
        SpectralSolver(Medium([1], 1, geometry="cylinder")).measure(scan)


def test_a_mesh_keeps_the_protocols_own_axes_unless_it_is_told_otherwise(protocol):
    solver = MeshSolver(Domain.of(Medium([1], 1, geometry="cylinder"), size=1), order=1)
    timing = {"length": "um", "time": "ms", "delta": 1, "Delta": 2}
    assert_allclose(solver.measure(read_protocol(protocol, **timing))[3], np.exp(-1))
    with pytest.warns(SeptaWarning, match="turned onto the mesh's x"):
        solver.measure(read_protocol(protocol, axis=[0, 0, 1], **timing))


@pytest.mark.parametrize(
    ("header", "cells", "value"),
    [
        *(
            (f"t,{name}", "0,68 10,122", 308.15)
            for name in ("temp_f", "T_air_F", "TempF", "Temp °F")
        ),
        ("t,temp_F", "s,- 0,68 10,122", 308.15),
        ("t,Fahrenheit", "0,68 10,122", 308.15),
        ("t,temperature in degC", "0,20 10,50", 308.15),
        ("TimeMin,T", "0,300 1,360", 305),
        *(
            (f"t,{name}", "0,300 10,320", 310)
            for name in (
                "T_f",
                "T_in",
                "K",
                "airflow",
                "TypeK",
                "zoneC",
                "T_K_max",
                "air_per",
                "air in rod",
            )
        ),
        *(
            (f"t,{name}", "0,68 10,122", 308.15)
            for name in ("°F", "Temp ℉", "T (ºF)", "Temp °F avg", "T_degF_max", "Air °F (S/N: 12)")
        ),
        *(
            (f"{name},air", "0,300 1,360", 305)
            for name in ("Time (min.)", "Zeit in Minuten", "tiempo en minutos")
        ),
        ("t,unit,value", "0,F,68 10,F,122", 308.15),
        ("t,air,Units", "0,300,min 1,360,min", 305),
        ("t,T (degrees Fahrenheit)", "0,68 10,122", 308.15),
        ("t,T [oC]", "0,20 10,50", 308.15),
        ("ms,air", "0,300 10000,320", 310),
    ],
)
def test_a_history_has_the_unit_that_its_header_ends_in(case, write, header, cells, value):
    write("air.csv", "\n".join([header, *cells.split()]))
    text = f'{UNITS}u = "K"\n{WALL}left = inf\n[evolve]\nt = 5\nleft_value = "air.csv"'
    assert_allclose(case(text).requests[0].options["left_value"](np.array(5.0)), value)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        *((f"t,{k} 0,1 9,2", "may be in [CF], but") for k in ("C", "T_F_avg", "Temp_C_1", "tempf")),
        *(
            (f"{k},air 0,1 9,2", "may be in min")
            for k in ("Time..min.", "time_min_elapsed", "tmin")
        ),
        ("T,tau 0,1 9,2", "T is taken for the time"),
        ("note,t,air on,0,1 #2,5,7 off,9,2", "line 3 is left out as a comment"),
    ],
)
def test_a_history_that_could_be_meant_otherwise_gets_a_warning(case, write, table, words):
    write("air.csv", "\n".join(table.split()))
    with pytest.warns(SeptaWarning, match=words):
        read = case(f'{UNITS}u = "K"\n{WALL}left = inf\n[evolve]\nt = 5\nleft_value = "air.csv"')
    history = read.requests[0].options["left_value"]
    assert_allclose([history.knots, history.values], [[0, 9], [1, 2]])


@pytest.mark.parametrize("text", ["of", "of A", "OF"])
def test_the_word_of_is_no_degree_fahrenheit(text):
    assert parse_unit(text) is None


@pytest.mark.parametrize(
    ("key", "header", "factor"),
    [
        *(("left_value", k, 1e-3) for k in ("conc_ug_L", "c_ugL", "conc_ug_per_L", "conc_ng_mL")),
        *(("left_value", k, 1) for k in ("conc_mg_L", "conc_g_m3", "well_m_L", "Mg", "conc_max")),
        ("left_flux", "flux_mg_m2_s", 1e-3),
    ],
)
def test_a_quotient_needs_no_bar(case, write, key, header, factor):
    write("well.csv", f"t,{header}\n0,4\n10,6")
    text = f'{UNITS}u = "mg/L"\n{WALL}left = 2\n[evolve]\nt = 5\n{key} = "well.csv"'
    assert_allclose(case(text).requests[0].options[key](np.array(5.0)), 5 * factor)
    write("well.csv", "t,conc_ppb\n0,4\n10,6")
    with pytest.warns(SeptaWarning, match="may be in ppb"):
        case(text)


def test_a_flag_keeps_the_units_in_a_name(case):
    wall = case(f'{UNITS}u = "C"\n{HELD}left_value = 100')
    table = {"pos_mm": [250, 500], "TempF": [167, 122]}
    assert check(wall, table, column=["pos_mm=x", "TempF=u"])
    assert check(wall, {"x": [0.25, 0.5], "u(x)": [75, 50]})


def test_probes_have_their_units_and_places_and_may_not_fail_unseen(case, write):
    held = f"{WALL}left = inf\nright = inf\n[evolve]\nx = 0.1\nt = [50, 60]\nleft_value = 100"
    wall = case(f'{UNITS}u = "C"\n{held}')

    def checked(header, cells):
        return check(wall, write("probes.csv", f"t,{header}\n50,{cells}\n60,{cells}"))

    assert checked("T_25cm_F,T_50cm_F", "167,122")
    assert checked("T_centre", "50")
    assert checked("T_left,T_mid,T_right", "100,50,0")
    for header, cells in (("T_centre", "90"), ("T_right", "90")):
        with pytest.raises(InputError, match="leaves its meaning open"):
            checked(header, cells)
    for broken in ("nan", "-nan(ind)"):
        assert checked("T_25cm,T_50cm", f"75,{broken}").verdict == "disagree"
    with pytest.raises(InputError, match="must be a number"):
        check(wall, write("probes.csv", "t,T_25cm,T_50cm\n50,75,50\n60,75,*****"))


def test_a_place_in_the_wrong_unit_gets_advice(case):
    with pytest.raises(InputError, match="Bare numbers are in m"):
        case(f"{UNITS}{WALL}[steady_state]\nx = 5")


def test_a_room_among_others_is_no_unit(case, write):
    write("air.csv", "t,Room B,Room C\n0,280,300\n10,280,320")
    text = f'{UNITS}u = "K"\n{WALL}left = inf\n[evolve]\nt = 5\n'
    (request,) = case(text + 'left_value = { file = "air.csv", column = "Room C" }').requests
    assert_allclose(request.options["left_value"](np.array(5.0)), 310)
    write("air.csv", "t,probe_C\n0,20\n10,40")
    with pytest.warns(SeptaWarning, match="is taken to be in C"):
        case(text + 'left_value = "air.csv"')
