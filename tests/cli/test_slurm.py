"""Slurm's variables become a cluster. It is plain data, and no host is contacted."""

import pytest

import tfpercival as tp
from tfpercival.cli.fit import slurm_resolver

STEP = {
    "SLURM_JOB_ID": "98",
    "SLURM_PROCID": "4",
    "SLURM_STEP_NODELIST": "node[8-11]",
    "SLURM_STEP_NUM_TASKS": "7",
    "SLURM_STEP_TASKS_PER_NODE": "2(x3),1",
}


def resolver_under(monkeypatch, variables):
    for name, value in variables.items():
        monkeypatch.setenv(name, str(value))
    return slurm_resolver()


def test_each_task_gets_an_address_of_its_own_on_its_own_node(monkeypatch):
    """The tasks are dealt to the nodes in turn, and node10 sorts before node8."""
    addresses = []
    for task in range(7):
        place, node = divmod(task, 4)
        own = {"SLURM_PROCID": task, "SLURMD_NODENAME": f"node{8 + node}", "SLURM_LOCALID": place}
        resolver = resolver_under(monkeypatch, STEP | own)
        addresses.append(resolver.cluster_spec().task_address("worker", resolver.task_id))
        assert addresses[-1] == f"node{8 + node}:{20128 + place}"
    assert sorted(addresses) == resolver.cluster_spec().job_tasks("worker")


@pytest.mark.parametrize(
    "wrong",
    [
        {"SLURM_STEP_NODELIST": "node[8-11"},
        {"SLURM_STEP_TASKS_PER_NODE": "2x3,1"},
        {"SLURM_STEP_TASKS_PER_NODE": "3(x3),1"},
        {"SLURM_JOB_ID": "many"},
    ],
)
def test_bad_variables_are_refused(monkeypatch, wrong):
    with pytest.raises(tp.InputError, match="needs TF_CONFIG, or to be started by Slurm's srun"):
        resolver_under(monkeypatch, STEP | wrong)


def test_outside_slurm(monkeypatch):
    monkeypatch.delenv("SLURM_JOB_ID", raising=False)
    with pytest.raises(tp.InputError, match="SLURM_JOB_ID"):
        slurm_resolver()
