import signal

import pytest

from voltway.algorithms.run import ctrl_c


def test_a_second_ctrl_c_aborts_even_if_compiled_code_disguises_it():
    with pytest.raises(KeyboardInterrupt), ctrl_c() as interrupted:
        signal.raise_signal(signal.SIGINT)
        assert interrupted.is_set()
        try:
            signal.raise_signal(signal.SIGINT)
        except KeyboardInterrupt as interrupt:
            raise SystemError("returned a result with an exception set") from interrupt
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
