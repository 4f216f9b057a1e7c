import tracemalloc

from neurochorus.service.outputs.batch import encode


def test_a_payload_takes_about_as_much_memory_as_its_length():
    message = {"kind": "lzc", "room": "main", "t": 1.8e9, "devices": {"sim-01": {"lzc": 0.91234}}}
    tracemalloc.start()
    kept = [encode(message) for _ in range(1000)]
    held, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert held < 3 * sum(map(len, kept))
