"""PyPSA's attributes by table. Series and results have no entry of their own."""

from scenarios.importers.common.attributes import Attributes

# These matter only while capacity is extended or over investment periods, which are refused as such.
_INVESTMENT = "capital_cost overnight_cost discount_rate fom_cost build_year lifetime"
_COMMITMENT = (
    "start_up_cost shut_down_cost stand_by_cost min_up_time min_down_time up_time_before down_time_before "
    "ramp_limit_start_up ramp_limit_shut_down p_init"
)
_SIZES = "{0} {0}_extendable {0}_opt {0}_set active"
_BRANCH = f"bus0 bus1 type x r g b s_max_pu num_parallel v_ang_max {_SIZES.format('s_nom')}"
_IDLE_BRANCH = f"s_nom_mod s_nom_min s_nom_max v_ang_min {_INVESTMENT}"
_IDLE_PLANT = f"type p_nom_min p_nom_max {_INVESTMENT}"

ATTRIBUTES = {
    "buses": Attributes(
        "v_nom x y carrier control v_mag_pu_set v_mag_pu_min v_mag_pu_max", "type unit location"
    ),
    "generators": Attributes(
        f"bus control carrier sign {_SIZES.format('p_nom')} p_min_pu p_max_pu p_set q_set e_sum_min "
        "e_sum_max marginal_cost marginal_cost_quadratic committable ramp_limit_up ramp_limit_down "
        f"initial_status {_COMMITMENT}",
        f"efficiency weight {_IDLE_PLANT}",
        "p_nom_mod maintainable p_min_pu_fixed p_max_pu_fixed",
    ),
    "loads": Attributes("bus carrier p_set q_set sign active", "type"),
    "storage_units": Attributes(
        f"bus control {_SIZES.format('p_nom')} p_min_pu p_max_pu q_set marginal_cost marginal_cost_storage "
        "spill_cost state_of_charge_initial state_of_charge_set cyclic_state_of_charge max_hours "
        "efficiency_store efficiency_dispatch standing_loss inflow",
        "carrier p_nom_mod state_of_charge_initial_per_period cyclic_state_of_charge_per_period "
        + _IDLE_PLANT,
        "sign p_set p_dispatch_set p_store_set marginal_cost_quadratic p_min_pu_fixed p_max_pu_fixed",
    ),
    "stores": Attributes(
        f"bus {_SIZES.format('e_nom')} e_min_pu e_max_pu e_initial e_cyclic e_set q_set marginal_cost "
        "marginal_cost_storage standing_loss",
        f"type carrier e_nom_mod e_nom_min e_nom_max e_initial_per_period e_cyclic_per_period {_INVESTMENT}",
        "sign p_set marginal_cost_quadratic",
    ),
    "shunt_impedances": Attributes("bus g b active", "sign"),
    "lines": Attributes(f"{_BRANCH} length", f"carrier terrain_factor {_IDLE_BRANCH}"),
    "line_types": Attributes(
        "f_nom r_per_length x_per_length c_per_length", "i_nom mounting cross_section references"
    ),
    "transformers": Attributes(
        f"{_BRANCH} model tap_ratio tap_side tap_position phase_shift",
        _IDLE_BRANCH,
        "phase_shift_min phase_shift_max",
    ),
    "transformer_types": Attributes(
        "s_nom vsc vscr pfe i0 phase_shift tap_side tap_neutral tap_step",
        "f_nom v_nom_0 v_nom_1 tap_min tap_max references",
    ),
    "links": Attributes(
        f"bus0 bus1 {_SIZES.format('p_nom')} efficiency p_set p_min_pu p_max_pu marginal_cost",
        f"carrier p_nom_mod length terrain_factor cyclic_delay {_COMMITMENT} {_IDLE_PLANT}",
        "committable maintainable marginal_cost_quadratic ramp_limit_up ramp_limit_down delay",
    ),
}
REFUSED_TABLES = ("global_constraints", "processes")
IDLE_TABLES = ("carriers", "shapes", "sub_networks", "networks")  # carriers serve global constraints only
