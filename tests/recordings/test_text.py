from trackd.text import decode_text


def test_a_stray_byte_spoils_no_other_letter():
    assert decode_text("Bônä".encode() + b"\xff,") == "Bônä\ufffd,"
    assert decode_text("Bônä,".encode("cp1252")) == "Bônä,"
