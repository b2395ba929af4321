"""IDAES's tutorial flowsheets with no initialiser, guess or scaling factor, against the figures in their notebooks.

They need the tutorials' property packages, which scripts/test installs: pip install --no-deps idaes-examples
"""

from importlib import import_module

import pyomo.environ as pyo
import pytest
from idaes.models import unit_models as stock
from idaes.models.properties.modular_properties import GenericParameterBlock, GenericReactionParameterBlock
from idaes.models.unit_models.pressure_changer import ThermodynamicAssumption

from tearless import Flowsheet
from tests.product.plants import enclosed, solved
from tests.units.chain import close


def test_hydrodealkylation_with_two_flashes():
    from idaes_examples.mod.hda import hda_flowsheet_extras, hda_ideal_VLE_modular, hda_reaction_modular

    fs = Flowsheet(GenericParameterBlock(**hda_ideal_VLE_modular.thermo_config))
    fs.chemistry = GenericReactionParameterBlock(property_package=fs.properties, **hda_reaction_modular.reaction_config)
    fs.I101, fs.I102, fs.mixer = stock.Feed(), stock.Feed(), stock.Mixer(num_inlets=3)
    fs.heater, fs.first, fs.second = stock.Heater(has_phase_equilibrium=True), stock.Flash(), stock.Flash()
    fs.reactor = stock.StoichiometricReactor(
        reaction_package=fs.chemistry, has_heat_of_reaction=True, has_heat_transfer=True
    )
    fs.splitter = stock.Separator(outlet_list=["purge", "recycle"])
    fs.compressor = stock.PressureChanger(thermodynamic_assumption=ThermodynamicAssumption.isothermal)
    fs.connect(fs.I101, fs.mixer, fs.heater, fs.reactor, fs.first)
    fs.connect(fs.I102, fs.mixer)
    fs.connect(fs.first.liq_outlet, fs.second)
    fs.connect(fs.first.vap_outlet, fs.splitter)
    fs.connect(fs.splitter.recycle, fs.compressor, fs.mixer)
    hda_flowsheet_extras.fix_inlet_states(enclosed(fs))
    volume = fs.reactor.control_volume
    fed, left = (s[0].flow_mol_phase_comp["Vap", "toluene"] for s in (volume.properties_in, volume.properties_out))
    fs.reactor.three_quarters = pyo.Constraint(expr=left == 0.25 * fed)
    specifications = {
        "heater.outlet.temperature": "600 K",
        "reactor.heat_duty": "0 W",
        "first.vap_outlet.temperature": "325 K",
        "first.deltaP": "0 Pa",
        "second.vap_outlet.temperature": "375 K",
        "second.deltaP": "-2 bar",
        "splitter.split_fraction[purge]": 0.2,
        "compressor.outlet.pressure": "3.5 bar",
    }
    for path, value in specifications.items():
        fs.fix(path, value)
    assert fs.solve()["second.heat_duty"].m_as("W") == close(7346.67441)


@pytest.mark.parametrize(("name", "recovery"), [("flowsheet", 0.60004430), ("flowsheet_w_recycle", 0.60005985)])
def test_methanol_synthesis(monkeypatch, name, recovery):
    tutorial = import_module(f"idaes_examples.notebooks.docs.flowsheets.methanol_{name}")
    monkeypatch.setattr(tutorial, "FlowsheetBlock", lambda dynamic: Flowsheet())
    model = pyo.ConcreteModel()
    tutorial.build_model(model)
    tutorial.set_inputs(model)
    assert solved(model).fs.F101.recovery() == close(recovery)
