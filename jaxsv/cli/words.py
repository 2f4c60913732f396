"""What a flag's words stand for: numbers, or the name of a file."""

import re


def is_number(word: str) -> bool:
    return bool(re.fullmatch(r"[-+]?((\d[\d_]*\.?\d*|\.\d+)(e[-+]?\d+)?|nan|inf)%?", word.lower()))


def is_file(words: list[str]) -> bool:
    if len(words) > 1 or all(map(is_number, words[0].split())):
        return False
    return not is_number(words[0].rpartition("=")[2])
