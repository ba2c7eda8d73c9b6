import time

import numpy as np
import pytest

from server_service.ledger import Ledger
from server_service.solver.guarantee import Guarantee
from tests.support.ledgers import until
from truemean import Problem, check, paper

PAPER = paper.network()


@pytest.mark.anyio
@pytest.mark.parametrize("anyio_backend", ["asyncio"])
@pytest.mark.parametrize("muted", [["p1"], ["p5"], ["p2", "p7"]], ids=str)
@pytest.mark.parametrize("hosts", [[None] * 7, [*"aabcdef"]], ids=["apart", "hosted"])
async def test_it_is_that_of_the_problem_without_the_muted_rows(tmp_path, muted, hosts):
    def problem(rows):
        names = {"sensors": np.array(PAPER.sensors)[rows], "hosts": np.array(hosts)[rows].tolist()}
        return Problem(PAPER.matrix[rows], basis=PAPER.basis, **names)

    async with Ledger.open(problem(np.arange(7)), str(tmp_path)) as ledger:
        guarantee = Guarantee(ledger)
        await guarantee.turn()
        await until(lambda: guarantee.certificate)
        for sensor in muted:
            await ledger.mute(sensor, "why", time.time() + 3600)
        assert guarantee.certificate is None  # rather than one that counts on them
        await guarantee.turn()
        await until(lambda: guarantee.certificate)
    found = guarantee.certificate.to_json()
    expected = check(problem(np.flatnonzero(~np.isin(PAPER.sensors, muted)))).to_json()
    for field in ("rank", "condition", "unknowns"):
        assert found[field] == expected[field]
    assert found["share"] == pytest.approx(expected["share"])
    assert found["eta"] == pytest.approx(expected["eta"])
    assert not set(muted) & set((found["witness"] or {}).get("sensors", ()))
