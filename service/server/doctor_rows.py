"""What ``doctor`` and the operator's page say of each finding, as headings with their text."""

from collections.abc import Iterator

from neurochorus.drivers.lsl.config import in_force
from neurochorus.drivers.lsl.library import load_pylsl
from neurochorus.drivers.timing import ClockReport
from neurochorus.service.server.doctor import Finding

Row = tuple[str, str]

_TIMED_BY = {
    "lsl": "time probes",
    "wall": "this computer's wall clock",
    "arrival": "arrival",
    "exact": "stamps",
}
_CAUSES = {
    "Sender": "Most headset programs send nothing until their LSL outlet is switched on. "
    "`neurochorus simulate` on the same computer shows whether the network is at fault.",
    "Firewall": "On both computers, allow UDP port 16571, and TCP and UDP ports 16572-17171. "
    "On Windows, mark the network as private and allow both programs.",
    "macOS": "From macOS 15 on, allow the program that starts neurochorus, and the sender, under System "
    "Settings > Privacy & Security > Local Network. Apple's own Terminal needs no permission.",
    "Wi-Fi": "School and guest networks isolate their clients or drop multicast. Try --lsl-peer with the "
    "sender's address. If that fails too, use an access point of your own, with client isolation off.",
    "Adapters": "With a second adapter (a cable beside Wi-Fi, a VPN, a virtual machine), LSL may ask on the "
    "wrong one. Switch the others off, or use --lsl-peer.",
    "Docker": "A container sees streams only with `--network host`. Publishing ports is not enough.",
}


def listening() -> str:
    scope, peers, session = in_force()
    version = load_pylsl().library_version()
    place = f"scope {scope}, session {session}, peers: {' '.join(peers) or 'none'}"
    return f"Listening with liblsl {version // 100}.{version % 100} ({place})"


def rows_of(finding: Finding) -> Iterator[Row]:
    info, layout = finding.info, finding.layout
    facts = [f"type {info.type!r}", f"host {info.hostname!r}", f"source id {info.source_id!r}"]
    facts += [f"{len(info.columns)} x {info.format}", *["simulated"] * info.simulated]
    yield "Stream", ", ".join(facts)
    if finding.verdict == "markers" and finding.samples is not None:
        yield "Received", str(finding.samples)
    if layout:
        yield "Profile", layout.profile
        yield "Used", " ".join(layout.labels)
        if layout.left_out:
            yield "Left out", "; ".join(f"{label} ({why})" for label, why in layout.left_out.items())
        measured = f"{finding.rate:.1f} Hz measured" if finding.rate else "too few samples to measure it"
        yield "Rate", f"{info.rate:g} Hz declared, {measured}"
    if finding.clock:
        yield "Loss", f"{finding.clock.loss:.1%}"
        yield "Clock", _clock(finding.clock)
    for problem in finding.problems:
        yield "Why" if finding.verdict == "ignored" else "Problem", problem
    for note in finding.notes:
        yield "Note", note


def likely_causes() -> Iterator[Row]:
    """Of an LSL stream's not being found."""
    scope, _, session = in_force()
    if scope == "machine":
        yield "Scope", "Only this computer is searched. For other hosts, use --lsl-scope link."
    if session != "default":
        yield "Session", f"Only the session {session!r} is searched. Vendors' programs are in `default`."
    yield from _CAUSES.items()


def _clock(report: ClockReport) -> str:
    if report.uncertainty_ms is None:
        return "too few samples to tell"
    figures = (
        ("offset {:+.4f} s", report.offset_s),
        ("drift {:+.0f} ppm", report.drift_ppm),
        ("jitter {:.1f} ms", report.jitter_ms),
        ("uncertainty {:.1f} ms", report.uncertainty_ms),
    )
    known = [form.format(value) for form, value in figures if value is not None]
    return ", ".join([f"by {_TIMED_BY[report.source]}", *known])
