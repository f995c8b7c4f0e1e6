from fuzzing import try_one


def test_scrambled_files_give_a_table_or_a_clear_error():
    assert {try_one(seed) for seed in range(1_500)} == {True, False}
