"""Tell legacy encodings apart by whether the text that each gives could be someone's writing.

Statistics need paragraphs, and a scenario may hold a single foreign word. So each encoding is held
to rules that its own language keeps, and that other languages' bytes soon break.
"""

import re
import unicodedata

_NON_ASCII = re.compile(r"[^\x00-\x7f]+")
_TOKEN = re.compile(r"[A-Za-z\x80-\x9f\xa1-\U0010ffff]+")

# The two-byte codes of each script's punctuation and everyday characters.
_EVERYDAY = {
    "gb18030": rb"[\xa1\xa3\xb0-\xd7][\xa1-\xfe]",
    "cp950": rb"[\xa1\xa4-\xc5][\x40-\xfe]|\xc6[\x40-\x7e]",
    "cp932": rb"[\x81-\x83\x88-\x97][\x40-\xfc]|\x98[\x40-\x72]",
    "euc_jp": rb"[\xa1\xa3-\xa5\xb0-\xcf][\xa1-\xfe]",
    "cp949": rb"[\xa1\xa3\xb0-\xc8][\xa1-\xfe]",
}
# A word of each alphabet, in lower case.
_ALPHABETS = {
    "cp1251": r"(?![ъыь])(?=.?$|.*[аеёиоуыэюяіїєъ]|.{2,3}$)[а-яёіїєґўјљњћђџ]+",
    "koi8_r": r"(?![ъыь])(?=.?$|.*[аеёиоуыэюя]|.{2,3}$)[а-яё]+",
    "cp866": r"(?![ъыь])(?=.?$|.*[аеёиоуыэюя]|.{2,3}$)[а-яё]+",
    "cp1253": r"[α-ρσ-ωϊϋ]*[άέήίόύώΐ]?[α-ρσ-ωϊϋ]*ς?",
    "cp1255": r"[א-יכלמנסעפצ-ת]*[ךםןףץ]?",
    "cp1256": r"[\u0621-\u0652پچژگکی]+",
    "cp874": r"[ก-ฮเ-ไ][\u0e01-\u0e4e]+",
}
_PUNCTUATION = "«»‹›“”‘’„‚…–—•·´¿¡،؛؟№°€"
_LETTERS = "A-Za-zÀ-ÖØ-öø-ÿŠšŒœŽžŸ"
_WESTERN_TOKEN = re.compile(
    rf"[«»‹“‘„‚¿¡…–—•´]*[€£¥¢§±©°µ·×÷¼½¾¬¶ƒ¤]?"
    rf"([{_LETTERS}]+([’‘´–—·…×°€²³µ\xad][{_LETTERS}]+)*)?"
    r"[€£¥¢°²³¹ªº®™©†‡‰·×µ]?[«»›”“’‘…–—•´]*"
)
_SHORT_WESTERN = re.compile(rb"\xb0[CFKNESW]|[\xa3\xb5\xc0-\xff][A-Za-z]")  # such as °C or Öl
_ENOUGH_HANGUL = 10


def is_western(data: bytes) -> bool:
    """Check whether Windows-1252 decodes the bytes as western words, with their usual signs."""
    text = decoded(data, "cp1252")
    return text is not None and all(map(_is_western_token, _tokens(text)))


def credible_encodings(data: bytes) -> list[str]:
    """Return the encodings of other scripts under which these bytes read as plausible text."""
    found = [name for name in _EVERYDAY if _is_everyday(data, name)]
    found += [name for name in _ALPHABETS if _is_alphabetic(data, name)]
    # Korean's codes are a part of Chinese's and Japanese's, which soon stray outside it.
    if "cp949" in found and len(set(re.findall("[가-힣]", data.decode("cp949")))) >= _ENOUGH_HANGUL:
        return ["cp949"]
    return found


def is_chance_utf8(data: bytes) -> bool:
    """Check whether bytes that are valid UTF-8 are more likely to be Chinese in GB 18030.

    A short Chinese word can be valid UTF-8 by chance. It then reads as letters of alphabets that
    never meet.
    """
    text = data.decode(errors="replace")
    runs = _NON_ASCII.findall(text)
    if not runs or max("".join(runs)) > "\u07ff" or not _is_everyday(data, "gb18030"):
        return False
    return any(map(_is_no_word, _tokens(text)))


def _is_no_word(token: str) -> bool:
    letters = [letter for letter in token if letter >= "\xc0" and letter not in "×÷"]
    scripts = {unicodedata.name(letter, "UNASSIGNED").split()[0] for letter in letters}
    if "UNASSIGNED" in scripts or unicodedata.combining(token[0]):
        return True
    if len(token) < 2 or any(letter.isascii() for letter in token):
        return False
    is_phonetic = all("\u0180" <= letter < "\u0370" for letter in token)
    return is_phonetic or len(scripts - {"COMBINING", "MODIFIER"}) > 1


def decoded(data: bytes, encoding: str) -> str | None:
    """Return the bytes as text, or None if they are not valid in this encoding."""
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        return None


def _tokens(text: str) -> set[str]:
    return {token for token in _TOKEN.findall(text) if not token.isascii()}


def _is_western_token(token: str) -> bool:
    if len(token) > 100 or not _WESTERN_TOKEN.fullmatch(token):
        return len(token) > 2 and len(set(token)) == 1  # a rule drawn under a heading
    for word in re.findall(f"[{_LETTERS}]+", token):
        accented = [len(run) for run in _NON_ASCII.findall(word)]
        if accented and (max(accented) > 3 or accented == [len(word)] != [1]):
            return word.lower() in ("çà", "þá", "þó", "þú", "öö")
        parts = re.split(r"(?<=[a-zß-ÿ])(?=[A-Z])|(?<=[A-Za-zß-ÿ])(?=[A-ZÀ-Þ][a-z]{2})", word)
        if accented and not all(_is_cased_as_a_word(part.replace("ß", "")) for part in parts):
            return False
    return True


def _is_cased_as_a_word(word: str) -> bool:
    return word in (word.lower(), word.upper(), word.capitalize())


def _is_everyday(data: bytes, encoding: str) -> bool:
    text = decoded(data, encoding)
    if text is None:
        return False
    codes = [letter.encode(encoding, "replace") for letter in "".join(_NON_ASCII.findall(text))]
    rare = sum(not re.fullmatch(_EVERYDAY[encoding], code) for code in codes)
    # An accent or an apostrophe and the letter after it also make one character, but seldom two.
    runs = re.findall(r"[^\x00-\x7f]{2,}|(?<![A-Za-z])[^\x00-\x7f](?![A-Za-z])", text)
    spellings = (run.encode(encoding, "replace") for run in runs)
    stands_alone = not all(map(_SHORT_WESTERN.fullmatch, spellings))
    return stands_alone and rare <= len(codes) // 20


def _is_alphabetic(data: bytes, encoding: str) -> bool:
    text = decoded(data, encoding)
    if text is None:
        return False
    words = _tokens(re.sub(f"[{_PUNCTUATION}]", " ", text))
    # Each Cyrillic code page reads the other's small letters as capitals.
    return any(len(word) > 2 and not word.isupper() for word in words) and all(
        re.fullmatch(_ALPHABETS[encoding], word.lower())
        and (len(word) < 4 or _is_cased_as_a_word(word))
        for word in words
    )
