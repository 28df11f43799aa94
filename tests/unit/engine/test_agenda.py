from fusetty.engine.agenda import Agenda


def test_what_is_due_comes_by_time_and_then_in_the_order_added():
    agenda, called = Agenda(), []
    for when, name in [(2, "b"), (9, "later"), (2, "c"), (1, "a")]:
        agenda.add(when, lambda name=name: called.append(name))
    agenda.add(2, lambda: agenda.add(0, lambda: called.append("overdue")))
    for action in agenda.take_due(2):
        action()
    assert (called, agenda.first_time()) == (["a", "b", "c", "overdue"], 9)
    assert len(list(agenda.take_due(9))) == 1 and not agenda
