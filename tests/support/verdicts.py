"""The tree solver's answer on a hard random fund, judged by another solver's."""

import calm
from calm.formulation.model import formulate
from calm.fund.mandate import settle
from calm.program.matrices import to_matrices
from calm.solvers.highs import why_no_optimum
from tests.support.random_funds import random_fund


def _outcome(fund, tree, solver):
    try:
        return "optimal", calm.solve(fund, tree, solver).objective
    except calm.InfeasibleError:
        return "infeasible", None
    except calm.UnboundedError:
        return "unbounded", None
    except calm.SolverError:
        return "unsolved", None


def verdict(seed):
    fund, tree = random_fund(seed, hard=True)
    status, objective = _outcome(fund, tree, "tree")
    if status == "unsolved":
        return "needs the fallback"
    if status == "unbounded":
        # calm.solve looks for an arbitrage with the tree solver, whichever solver it is given.
        found = why_no_optimum(to_matrices(formulate(settle(fund, tree)).program))
        return "unbounded, agreed" if found == status else f"unbounded, but highs says {found}"
    curved = fund.objective.utility in ("exponential", "power", "log")
    for peer in ("ipopt",) if curved else ("highs", "ipopt"):
        peer_status, peer_objective = _outcome(fund, tree, peer)
        if peer_status == "unsolved":
            continue
        if peer_status != status:
            return f"{status}, but {peer} says {peer_status}"
        if status == "optimal":
            # These two are never near zero, and can be of any size.
            floor = 0 if fund.objective.utility in ("exponential", "power") else 1
            if abs(objective - peer_objective) > 1e-6 * max(abs(peer_objective), floor):
                return f"optimal, but {'above' if objective > peer_objective else 'below'} {peer}"
        return f"{status}, agreed"
    return f"{status}, and no peer solved it"
