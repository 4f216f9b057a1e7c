"""``neurochorus doctor``."""

from typing import Annotated

import typer

from neurochorus.service.cli.options import (
    ConfigFile,
    LslPeers,
    LslScope,
    LslSession,
    Plugins,
    scope_of,
    settings_from,
)


def command(
    config: ConfigFile = None,
    plugin: Plugins = None,
    seconds: Annotated[float, typer.Option(min=2, max=600, help="How long to listen to each stream.")] = 8,
    lsl_scope: LslScope = None,
    lsl_peer: LslPeers = None,
    lsl_session: LslSession = None,
) -> None:
    """Show what is on the network, and why a stream is not usable.

    The exit status is 1 if there is no headset, or one that is not usable.
    """
    from neurochorus.drivers.lsl import configure
    from neurochorus.service.cli import doctor_report
    from neurochorus.service.server import doctor

    settings = settings_from(config, plugin)
    lsl = settings.lsl
    configure(scope_of(lsl_scope) or lsl.scope, lsl_peer or lsl.peers, lsl_session or lsl.session)
    typer.echo(doctor_report.opening())
    findings = doctor.listen(settings, seconds)
    typer.echo("\n".join(doctor_report.report(findings)))
    verdicts = {finding.verdict for finding in findings if finding.is_headset}
    raise typer.Exit(1 if not verdicts or "not usable" in verdicts else 0)
