"""The expected bytes are those of the Modbus Application Protocol Specification, V1.1b3."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

import fusetty
from fusetty import ModbusUnit
from fusetty.far_ends.replies import data_in, items_of
from fusetty.far_ends.responder.modbus import rtu


def bits(text):
    return [int(digit) for digit in text.replace(" ", "")]


@pytest.fixture
def unit():
    return ModbusUnit(
        1,
        coils={19: bits("10110011 11010110 101"), 172: 0},
        discrete_inputs={196: bits("00110101 11011011 101011")},
        holding_registers={
            1: [0, 0, 0xFE, 0xACD, 1, 3, 0xD, 0xFF],
            14: [0] * 3,
            107: [555, 0, 100],
        },
        input_registers={8: 10, 0xFFFF: 1},
    )


def forms(units, frame):
    server = rtu.Server({unit.address: unit for unit in units})
    assert server.fullmatch(frame)
    reply = server.answer(frame)
    return getattr(reply, "_forms", [reply])


def sent(reply):
    return data_in(items_of(reply, "a reply"))


def ask(unit, pdu):
    reply = sent(forms([unit], rtu.framed(1, bytes.fromhex(pdu)))[0])
    assert rtu.is_whole(reply) and reply[0] == 1
    return reply[1:-2]


def test_the_crc_of_the_serial_line_guides_example():
    assert rtu.framed(2, b"\x07") == bytes.fromhex("02 07 41 12")


@pytest.mark.parametrize(
    "request_, reply",
    [
        ("01 0013 0013", "01 03 cd6b05"),
        ("02 00c4 0016", "02 03 acdb35"),
        ("03 006b 0003", "03 06 022b 0000 0064"),
        ("04 0008 0001", "04 02 000a"),
        ("08 0000 a537", "08 0000 a537"),
        ("17 0003 0006 000e 0003 06 00ff00ff00ff", "17 0c 00fe 0acd 0001 0003 000d 00ff"),
        ("17 000e 0002 000f 0001 02 0102", "17 04 0000 0102"),  # the write comes first
        ("01 04a1 0001", "81 02"),
    ],
)
def test_reads(unit, request_, reply):
    assert ask(unit, request_) == bytes.fromhex(reply)


@pytest.mark.parametrize(
    "request_, echoed, table, first, values",
    [
        ("05 00ac ff00", 5, "coils", 172, [1]),
        ("05 0013 0000", 5, "coils", 19, [0]),
        ("06 0001 0003", 5, "holding_registers", 1, [3]),
        ("0f 0013 000a 02 cd01", 5, "coils", 19, bits("10110011 10 0")),
        ("10 0001 0002 04 000a 0102", 5, "holding_registers", 1, [10, 258]),
        ("16 0004 00f2 0025", 7, "holding_registers", 4, [0x17]),
    ],
)
def test_writes(unit, request_, echoed, table, first, values):
    unit.holding_registers[4] = 0x12
    assert ask(unit, request_) == bytes.fromhex(request_)[:echoed]
    assert [getattr(unit, table)[first + n] for n in range(len(values))] == values


@pytest.mark.parametrize(
    "request_, code",
    [
        *((pdu, 1) for pdu in ("07", "00", "41 00", "08 0001 0000")),
        *((pdu, 2) for pdu in ("03 006b 0004", "04 ffff 0002", "10 0008 0002 04 00010002")),
        *((pdu, 2) for pdu in ("01 0013 07d0", "03 0001 007d", "17 0000 0001 0001 0001 02 0007")),
        *((pdu, 3) for pdu in ("01 9999 07d1", "02 00c4 0000", "03 9999 007e", "05 00ac 0001")),
        *((pdu, 3) for pdu in ("03 0001", "06 0001 0003 00", "0f 0013 0009 01 ff")),
        *((pdu, 3) for pdu in ("10 0001 0002 02 0001", "0f 0013 07b1 f7" + "00" * 247)),
    ],
)
def test_a_refused_request_changes_nothing(unit, request_, code):
    before = dict(unit.holding_registers), dict(unit.coils)
    assert ask(unit, request_) == bytes([int(request_[:2], 16) | 0x80, code])
    assert (unit.holding_registers, unit.coils) == before


def test_a_declared_exception_lasts_until_it_is_removed(unit):
    unit.exceptions[108] = 4
    assert ask(unit, "03 006b 0003") == b"\x83\x04"
    del unit.exceptions[108]
    assert ask(unit, "03 006b 0001") == bytes.fromhex("03 02 022b")


def test_a_broadcast_is_carried_out_by_all_and_answered_by_none(unit):
    other = ModbusUnit(2, holding_registers={1: 0})
    (reply,) = forms([unit, other, ModbusUnit(3)], rtu.framed(0, bytes.fromhex("06 0001 0009")))
    assert (sent(reply), unit.holding_registers[1], other.holding_registers[1]) == (b"", 9, 9)


def test_a_rare_reply_comes_in_place_of_the_write(unit):
    _, *rare = forms([unit], rtu.framed(1, bytes.fromhex("06 0001 0009")))
    assert [sent(each)[:-2].hex() for each in rare] == ["018606", "018604", "020600010009"]
    assert unit.holding_registers[1] == 0


def test_another_units_answer_has_other_data(unit):
    usual, *_, other = map(sent, forms([unit], rtu.framed(1, bytes.fromhex("04 0008 0001"))))
    assert rtu.is_whole(other) and (other[:3], len(other)) == (b"\x02\x04\x02", len(usual))
    assert other[3:5] != usual[3:5]


@pytest.mark.parametrize(
    "frame",
    [
        b"",
        b"\xff\xff",
        rtu.framed(1, b""),
        rtu.framed(1, b"\x07")[:-1] + b"\x00",
        rtu.framed(2, b"\x07"),
        rtu.framed(1, b"\x83\x02"),
        rtu.framed(1, b"\x08" + bytes(253)),
    ],
    ids=len,
)
def test_frames_that_get_no_answer(unit, frame):
    assert rtu.Server({1: unit}).fullmatch(frame) is None


@given(st.integers(0, 24), st.lists(st.sampled_from([0, 0, 1, 2, 4, 255]), max_size=14))
def test_any_request_gets_its_reply_or_an_exception(function, data):
    unit = ModbusUnit(1, coils={0: [0] * 300}, holding_registers={0: [0] * 300})
    assert ask(unit, bytes([function, *data]).hex())[0] & 0x7F == function


@pytest.mark.parametrize(
    "address, tables, complaint",
    [
        (0, {}, "address is 0; use a whole number from 1 to 255"),
        (1, {"coils": {0: 2}}, "a value in coils is 2"),
        (1, {"coils": [1, 0]}, "use a dict by address"),
        (1, {"holding_registers": {0: 20.5}}, "from -32768 to 65535"),
        (1, {"holding_registers": {0: b"ab"}}, "from -32768 to 65535"),
        (
            1,
            {"holding_registers": {0: [1, 2], 1: 3}},
            "address 1 of holding_registers is given twice",
        ),
        (1, {"input_registers": {65535: [1, 2]}}, "past the last address"),
        (1, {"input_registers": {300001: 1}}, "from 0 to 65535"),
    ],
)
def test_a_wrong_table_is_refused(address, tables, complaint):
    with pytest.raises(fusetty.Error, match=complaint):
        ModbusUnit(address, **tables)


def test_a_table_that_is_replaced_is_checked_too(unit):
    unit.holding_registers = {0: [-2]}
    assert ask(unit, "03 0000 0001") == bytes.fromhex("03 02 fffe")
    with pytest.raises(AttributeError):
        unit.registers = {}
