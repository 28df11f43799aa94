"""The values that commands set, read and test."""

from typing import NamedTuple

from fusetty.far_ends.modem.hayes.command_line import Command, CommandError, Form, number
from fusetty.model.framing import MAX_SPEED, Framing

AUTO_ANSWER, RINGS, ESCAPE, TERMINATOR, FORMATTER, EDITOR = "S0", "S1", "S2", "S3", "S4", "S5"
BLIND_PAUSE, CARRIER_WAIT, COMMA_PAUSE, LOSS_DELAY, GUARD_TIME = "S6", "S7", "S8", "S10", "S12"
BY_DTE, BY_DCE = "DCE_by_DTE", "DTE_by_DCE"  # +IFC: how each may stop the other
NO_FLOW, XON_XOFF, BY_LINE, XON_XOFF_PASSED = range(4)
CARRIER = "DIRECT"  # our one modulation: the line is as fast as the port


class Parameter(NamedTuple):
    default: int
    allowed: range | tuple[int, ...]


_BYTE = range(256)
_PARAMETERS = {
    **{f"S{register}": Parameter(0, _BYTE) for register in _BYTE},
    ESCAPE: Parameter(43, _BYTE),
    TERMINATOR: Parameter(13, range(128)),
    FORMATTER: Parameter(10, range(128)),
    EDITOR: Parameter(8, range(128)),
    BLIND_PAUSE: Parameter(2, range(2, 11)),
    CARRIER_WAIT: Parameter(50, range(1, 256)),
    COMMA_PAUSE: Parameter(2, _BYTE),
    LOSS_DELAY: Parameter(1, range(1, 256)),
    GUARD_TIME: Parameter(50, _BYTE),
    "E": Parameter(1, range(2)),
    "Q": Parameter(0, range(2)),
    "V": Parameter(1, range(2)),
    "X": Parameter(4, range(5)),
    "&C": Parameter(1, range(2)),
    "&D": Parameter(2, range(4)),
    "&S": Parameter(0, range(2)),
    # The speaker, the modulation and error control: a program can see nothing of them.
    "L": Parameter(0, range(4)),
    "M": Parameter(0, range(4)),
    "&Q": Parameter(0, (0, 5, 6, 8, 9)),  # the others are synchronous
    **dict.fromkeys("BNWY", Parameter(0, _BYTE)),
    # The subparameters of extended commands
    "class": Parameter(0, range(1)),
    "rate": Parameter(0, range(MAX_SPEED + 1)),
    "format": Parameter(0, range(7)),
    "parity": Parameter(3, range(4)),
    BY_DTE: Parameter(BY_LINE, range(4)),
    BY_DCE: Parameter(BY_LINE, range(3)),
    "reports_rate": Parameter(0, range(2)),
    "reports_carrier": Parameter(0, range(2)),
    "automode": Parameter(1, range(2)),
}
_EXTENDED = {
    "+FCLASS": ("class",),
    "+IPR": ("rate",),
    "+ICF": ("format", "parity"),
    "+IFC": (BY_DTE, BY_DCE),
    "+ILRR": ("reports_rate",),
    "+MR": ("reports_carrier",),
    "+MS": ("automode",),  # after the carrier
}
# &K, as +IFC says it. Where 1 and 2 exist, they choose data compression.
_FLOW_OF_K = {0: "0,0", 1: ",", 2: ",", 3: "2,2", 4: "1,1", 5: "3,1"}
# +ICF's formats, as data bits, parity and stop bits, and its parities
_FORMATS = {1: (8, 0, 2), 2: (8, 1, 1), 3: (8, 0, 1), 4: (7, 0, 2), 5: (7, 1, 1), 6: (7, 0, 1)}
_PARITIES = "OEMS"
_FRAMING = ("rate", "format", "parity")


class Parameters(dict[str, int]):
    """`switches` is the format that the modem has from the factory. None detects the program's."""

    def __init__(self, switches: Framing | None, echoes: bool = True) -> None:
        self.switches = switches
        self._factory = {name: parameter.default for name, parameter in _PARAMETERS.items()}
        self._factory["E"] = int(echoes)
        if switches:
            shape = switches.size, switches.parity != "N", switches.stop_bits
            self._factory |= {
                "rate": int(switches.baud),
                "format": next((code for code, each in _FORMATS.items() if each == shape), 0),
                "parity": _PARITIES.index(switches.parity.replace("N", "S")),
            }
        self._profiles: dict[int, dict[str, int]] = {}
        super().__init__(self._factory)

    def store(self, profile: int) -> None:
        self._profiles[profile] = dict(self)

    def restore(self, profile: int | None) -> None:
        """None is the factory's, and so is a profile that was never stored."""
        self.update(
            self._factory if profile is None else self._profiles.get(profile, self._factory)
        )

    def framing(self, programs: Framing) -> Framing | None:
        """The modem's own format, given the one that it would detect."""
        if all(self[name] == self._factory[name] for name in _FRAMING):
            return self.switches
        if not self["rate"]:
            return None
        size, parity, stop_bits = programs.size, programs.parity, programs.stop_bits
        if self["format"]:
            size, has_parity, stop_bits = _FORMATS[self["format"]]
            parity = _PARITIES[self["parity"]] if has_parity else "N"
        return Framing(134.5 if self["rate"] == 134 else self["rate"], size, parity, stop_bits)

    def carry_out(self, command: Command) -> str | None:
        """The information text, if there is any."""
        name, argument, form = command
        if name == "&K":
            name, argument, form = "+IFC", _FLOW_OF_K[number(argument, range(6))], Form.SET
        if name in _EXTENDED and form is Form.SET:
            self._set_extended(name, argument.split(","))
        elif name in _EXTENDED and form is not Form.RUN:
            return self._describe(name, form)
        elif name not in _PARAMETERS:
            raise CommandError
        elif form is Form.READ:
            return f"{self[name]:03d}"
        else:
            self[name] = number(argument, _PARAMETERS[name].allowed)
        return None

    def _set_extended(self, name: str, values: list[str]) -> None:
        """An omitted value stays as it is, unless it is the only one."""
        parts, is_compound = _EXTENDED[name], len(_EXTENDED[name]) > 1 or name == "+MS"
        if name == "+MS" and values.pop(0).strip('"') not in ("", CARRIER):
            raise CommandError
        if len(values) > len(parts):
            raise CommandError
        self.update(
            {
                part: number(value, _PARAMETERS[part].allowed)
                for part, value in zip(parts, values, strict=False)
                if value or not is_compound
            }
        )
        if name == "+IPR" and not self["rate"]:
            self["format"] = 0

    def _describe(self, name: str, form: Form) -> str:
        if name == "+FCLASS":  # as the fax standards have it: bare, and the same for both forms
            return "0"
        values = [CARRIER] if name == "+MS" else []
        for part in _EXTENDED[name]:
            allowed = _PARAMETERS[part].allowed
            values.append(str(self[part]) if form is Form.READ else f"{allowed[0]}-{allowed[-1]}")
        return f"{name}: " + ",".join(each if form is Form.READ else f"({each})" for each in values)
