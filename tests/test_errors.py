from tieline.errors import UnknownNameError


def test_a_name_without_its_class_is_offered_before_a_lookalike():
    error = UnknownNameError.among("branch or bus", "LA1", ["a1", "line.la1"])
    assert str(error) == "unknown branch or bus 'LA1'; did you mean 'line.la1'?"
