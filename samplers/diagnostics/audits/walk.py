"""The audit of a random walk: paths under other tilts of its step."""

from samplers.adaptive.samples.walks import tilted_paths
from samplers.diagnostics.report import LOOKED_FOR, Account, AuditReport, Inspection


def audit_walk(run: Inspection) -> AuditReport:
    assert run.task.target.walk is not None
    paths = tilted_paths(run.task.target.walk, run.latent, run.rng)
    if not len(paths.points):
        return AuditReport.not_audited("The paths are too long to audit")
    summary = (
        f"{len(paths.points):,} paths under other tilts looked for paths that the draws missed. "
        "Those that no one tilt makes likely could still hide."
    )
    return AuditReport(Account(summary, LOOKED_FOR[:3]), paths)
