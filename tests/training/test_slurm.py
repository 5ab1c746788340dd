"""Slurm's variables become a cluster. It is plain data, and no host is contacted."""

import pytest

import tfpercival as tp
from tfpercival.training.slurm import expand_hosts, slurm_cluster

STEP = {
    "SLURM_JOB_ID": "98",
    "SLURM_PROCID": "4",
    "SLURM_STEP_NODELIST": "node[8-11]",
    "SLURM_STEP_NUM_TASKS": "7",
    "SLURM_STEP_TASKS_PER_NODE": "2(x3),1",
}


@pytest.mark.parametrize(
    ("hostlist", "hosts"),
    [
        ("node[8-11]", "node8 node9 node10 node11"),
        ("rack[1-2]n[1-2]", "rack1n1 rack1n2 rack2n1 rack2n2"),
        ("n[008-010,7,099-100]", "n008 n009 n010 n7 n099 n100"),
        ("zeta,gpu[3,1],alpha2", "zeta gpu3 gpu1 alpha2"),
        ("c-[9-10]-ib.local b", "c-9-ib.local c-10-ib.local b"),
        ("127.0.0.[1-2]", "127.0.0.1 127.0.0.2"),
    ],
)
def test_hosts_keep_slurms_order(hostlist, hosts):
    assert expand_hosts(hostlist) == hosts.split()


def test_tasks_fill_the_nodes_in_order():
    cluster = slurm_cluster(STEP)
    assert cluster.workers == [
        "node8:20128", "node8:20129", "node9:20128", "node9:20129",
        "node10:20128", "node10:20129", "node11:20128",
    ]  # fmt: skip
    assert cluster.rank == 4


def test_cyclic_tasks_get_an_address_on_their_own_node():
    ranks = []
    for task in range(7):
        place, node = divmod(task, 4)
        own = {"SLURM_PROCID": str(task), "SLURM_NODEID": str(node), "SLURM_LOCALID": str(place)}
        cluster = slurm_cluster(STEP | own)
        assert cluster.workers[cluster.rank].startswith(f"node{8 + node}:")
        ranks.append(cluster.rank)
    assert ranks == [0, 2, 4, 6, 1, 3, 5]


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("SLURM_STEP_NODELIST", ""),
        ("SLURM_STEP_NODELIST", "node[8-11"),
        ("SLURM_STEP_NODELIST", "node[11-8]"),
        ("SLURM_STEP_NODELIST", "n[1-9999]m[1-9999]"),
        ("SLURM_STEP_TASKS_PER_NODE", "2x3,1"),
        ("SLURM_STEP_TASKS_PER_NODE", "3(x2),1"),
        ("SLURM_PROCID", "7"),
        ("SLURM_JOB_ID", "many"),
    ],
)
def test_a_bad_variable_is_named(name, value):
    with pytest.raises(tp.InputError, match=f"{name}.*TF_CONFIG"):
        slurm_cluster(STEP | {name: value})


def test_outside_slurm():
    with pytest.raises(tp.InputError, match="needs TF_CONFIG, or to be started by Slurm's srun"):
        slurm_cluster({})
