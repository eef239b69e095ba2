"""For type checkers only: `load` gives a model for each of these names. A test keeps the list whole."""

from typing import Literal, TypeAlias

Shipped: TypeAlias = Literal[
    "blocking_tandem",
    "engset",
    "erlang_a",
    "fcfs_batch",
    "fcfs_finite_source",
    "g_g_c",
    "g_g_c_k",
    "geo_geo_1k",
    "gi_m_m_batch",
    "infinite_server_finite_source",
    "jackson_closed",
    "jackson_open",
    "lcfs_batch",
    "lcfs_finite_source",
    "map_ph_1",
    "mg1_vacation",
    "mm1k_batch",
    "mmc",
    "mmck",
    "mph1",
    "preemptive_priority",
    "ps_batch",
    "ps_multiclass",
    "retrial",
    "shared_buffer_tandem",
    "slotted_fcfs",
    "slotted_lcfs",
    "slotted_ps",
]
