"""The keys that Egret's unit commitment reads. Element types that are not read here are refused as such."""

from scenarios.importers.common.attributes import Attributes

KEYS = Attributes(
    "system elements baseMVA reference_bus reserve_requirement reserve_shortfall_cost load_mismatch_cost "
    "time_keys time_period_length_minutes data_type values in_service bus load shunt branch dc_branch "
    "generator storage contingency zone area from_bus to_bus reactance rating_long_term p_load p_price "
    "p_min p_max p_cost p_fuel fuel fuel_cost non_fuel_no_load_cost non_fuel_startup_cost startup_fuel "
    "startup_cost shutdown_cost fixed_commitment initial_status initial_p_output min_up_time min_down_time "
    "ramp_up_60min ramp_down_60min startup_capacity shutdown_capacity q_min q_max energy_capacity "
    "max_charge_rate max_discharge_rate charge_cost discharge_cost charge_efficiency discharge_efficienty "
    "retention_rate_60min initial_state_of_charge end_state_of_charge minimum_state_of_charge",
    # All but the first matter only beside a reserve product, an element or a key that is refused.
    "reference_bus_angle fast_start agc_fixed_cost agc_marginal_cost fixed_regulation p_min_agc p_max_agc "
    "ramp_agc spinning_capacity spinning_cost non_spinning_capacity non_spinning_cost supplemental_cost "
    "supplemental_spinning_capacity supplemental_non_spinning_capacity lines line_orientation minimum_limit "
    "maximum_limit coefs fuel_available aux_fuel_supply aux_fuel_blending aux_fuel_cost "
    "aux_fuel_online_switching aux_fuel_supply_initial initial_charge_rate initial_discharge_rate",
    "interface fuel_supply security_constraint planned_outage violation_penalty "
    "transmission_flow_violation_cost startup_curve shutdown_curve future_status aux_fuel_capable "
    "initial_p_min initial_shutdown_capacity min_charge_rate min_discharge_rate ramp_up_input_60min "
    "ramp_down_input_60min ramp_up_output_60min ramp_down_output_60min spinning_reserve_requirement "
    "non_spinning_reserve_requirement supplemental_reserve_requirement regulation_up_requirement "
    "regulation_down_requirement flexible_ramp_up_requirement flexible_ramp_down_requirement",
)
