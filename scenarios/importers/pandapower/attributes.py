"""pandapower's columns by table, and its saved options. Other tables with elements in service are refused."""

from scenarios.importers.common.attributes import Attributes

_SET = "name bus scaling in_service"
_FREE = f"{_SET} p_mw q_mvar controllable min_p_mw max_p_mw min_q_mvar max_q_mvar"
_CURVE, _IDLE_CURVE = "reactive_capability_curve", "id_q_capability_characteristic curve_style"
_PHASES = f"{_SET} p_a_mw q_a_mvar p_b_mw q_b_mvar p_c_mw q_c_mvar"
_IDLE_PHASES = "sn_a_mva sn_b_mva sn_c_mva sn_mva type current_source"
_TAP = "{0}_side {0}_neutral {0}_step_percent {0}_step_degree {0}_pos {0}_changer_type"
_TRAFO = (
    f"hv_bus lv_bus vn_hv_kv vn_lv_kv pfe_kw i0_percent {_TAP.format('tap')} id_characteristic_table "
    "tap_dependency_table max_loading_percent in_service"
)
_IDLE_TRAFO = "name std_type tap_min tap_max vector_group"
_WARD = "name bus ps_mw qs_mvar pz_mw qz_mvar in_service"

# Most of the idle ones serve short circuits or the zero sequence.
ATTRIBUTES = {
    "bus": Attributes("vn_kv in_service geo min_vm_pu max_vm_pu", "name type zone"),
    "load": Attributes(
        _FREE, "sn_mva type", "const_z_p_percent const_i_p_percent const_z_q_percent const_i_q_percent"
    ),
    "sgen": Attributes(
        f"{_FREE} type",
        f"sn_mva current_source k rx generator_type max_ik_ka kappa lrc_pu {_IDLE_CURVE}",
        _CURVE,
    ),
    "gen": Attributes(
        f"{_FREE} type vm_pu slack min_vm_pu max_vm_pu",
        f"sn_mva slack_weight vn_kv xdss_pu rdss_ohm cos_phi pg_percent power_station_trafo {_IDLE_CURVE}",
        _CURVE,
    ),
    "ext_grid": Attributes(
        "name bus vm_pu in_service min_p_mw max_p_mw min_q_mvar max_q_mvar",
        "va_degree controllable slack_weight s_sc_max_mva s_sc_min_mva rx_max rx_min r0x0_max x0x_max",
    ),
    "storage": Attributes(f"{_FREE} soc_percent min_e_mwh max_e_mwh", "sn_mva type"),
    "motor": Attributes(
        f"{_SET} pn_mech_mw loading_percent cos_phi efficiency_percent",
        "cos_phi_n efficiency_n_percent lrc_pu vn_kv rx",
    ),
    "asymmetric_load": Attributes(_PHASES, _IDLE_PHASES),
    "asymmetric_sgen": Attributes(_PHASES, _IDLE_PHASES),
    "ward": Attributes(_WARD),
    "xward": Attributes(_WARD, "slack_weight", "r_ohm x_ohm vm_pu"),
    "shunt": Attributes(
        "bus p_mw q_mvar vn_kv step id_characteristic_table step_dependency_table in_service", "name max_step"
    ),
    "switch": Attributes("bus element et closed z_ohm", "name type in_ka"),
    "line": Attributes(
        "from_bus to_bus length_km r_ohm_per_km x_ohm_per_km c_nf_per_km g_us_per_km max_i_ka df parallel "
        "max_loading_percent alpha temperature_degree_celsius in_service",
        "name std_type type geo r0_ohm_per_km x0_ohm_per_km c0_nf_per_km g0_us_per_km endtemp_degree",
    ),
    "trafo": Attributes(
        f"{_TRAFO} {_TAP.format('tap2')} sn_mva vk_percent vkr_percent shift_degree parallel df",
        f"{_IDLE_TRAFO} tap2_min tap2_max vk0_percent vkr0_percent mag0_percent mag0_rx si0_hv_partial "
        "pt_percent oltc xn_ohm rn_ohm",
        "tap_dependent_impedance",
    ),
    "trafo3w": Attributes(
        f"{_TRAFO} mv_bus vn_mv_kv sn_hv_mva sn_mv_mva sn_lv_mva vk_hv_percent vk_mv_percent vk_lv_percent "
        "vkr_hv_percent vkr_mv_percent vkr_lv_percent shift_mv_degree shift_lv_degree tap_at_star_point",
        f"{_IDLE_TRAFO} vk0_hv_percent vk0_mv_percent vk0_lv_percent vkr0_hv_percent vkr0_mv_percent "
        "vkr0_lv_percent",
        "tap_dependent_impedance",
    ),
    "impedance": Attributes(
        "from_bus to_bus rft_pu xft_pu gf_pu bf_pu gt_pu bt_pu sn_mva in_service",
        "name rft0_pu xft0_pu rtf0_pu xtf0_pu gf0_pu bf0_pu gt0_pu bt0_pu",
        "rtf_pu xtf_pu",
    ),
    "dcline": Attributes(
        "from_bus to_bus p_mw loss_percent loss_mw max_p_mw in_service",
        "name",
        "vm_from_pu vm_to_pu min_q_from_mvar min_q_to_mvar max_q_from_mvar max_q_to_mvar",
    ),
    "poly_cost": Attributes(
        "element et cp0_eur cp1_eur_per_mw cp2_eur_per_mw2",
        "redispatch_up_eur_per_mw redispatch_down_eur_per_mw",
        "cq0_eur cq1_eur_per_mvar cq2_eur_per_mvar2",
    ),
    "pwl_cost": Attributes("element et power_type points"),
}
OPTIONS = Attributes(
    "calculate_voltage_angles trafo_model switch_rx_ratio trafo3w_losses trafo_loading "
    "consider_line_temperature voltage_depend_loads",
    "algorithm init init_vm_pu init_va_degree init_results max_iteration tolerance_mva delta numba ac mode "
    "lightsim2grid recycle v_debug check_connectivity copy_constraints_to_ppc enforce_p_lims enforce_q_lims "
    "run_control tdpf_delay_s tdpf_update_r_theta",
    "distributed_slack tdpf",
)
