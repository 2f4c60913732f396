"""What headings mean, in the main languages. All are matched without case or accents."""

import re
from collections import Counter
from collections.abc import Collection, Iterable

from jaxsv.inputs.dates.months import plain


def _any(words: str) -> frozenset[str]:
    return frozenset(plain(words).split())


DATE = _any(
    "date dates data datum fecha dato tarih "
    "дата 日期 日付 날짜 일자 年月 年月日 päivä ημερομηνία tanggal ngày "
    "datetime timestamp dt period periode periodo yyyymm yyyymmdd sasdate caldt datadate tradedate "
    "dtyyyymmdd unix epoch"
)
TIME = _any(
    "time zeit uhrzeit hora heure ora tijd czas saat время 时间 時間 時刻 시간 ts hhmm hhmmss"
)
PARTS = {
    "year": _any("year yr yyyy jahr année an año ano anno jaar rok yıl год 年 年份"),
    "quarter": _any("quarter qtr quartal trimestre kwartał 季度"),
    "month": _any("month mon mo mm monat mois mes mese maand miesiąc ay месяц 月 月份"),
    "day": _any("day dd tag jour día giorno dag dzień gün день 日"),
    "hour": _any("hour hr hh stunde"),
    "minute": _any("minute min minuto"),
    "second": _any("second sec sekunde"),
}
OTHER_DATES = _any(
    "expiry expiration maturity settle settlement ex exdate record pay payment update updated "
    "close end realtime vintage release high low delivery"
)
TICKER = _any(
    "ticker symbol tic permno isin ric cusip sedol gvkey asset stock security instrument code"
)
KEY = TICKER | _any("name id series variable currency country company fund pair")
ADJUSTED = _any(
    "adj adjusted adjclose closeadj adjprice bereinigt ajusté ajustée ajustado aggiustata"
)
CLOSE = _any(
    "close closing last lastprice closeprice closingprice zamknięcie ostatnio schluss schlusskurs "
    "zuletzt clôture dernier cierre último chiusura fechamento slot slotkoers laatste senaste "
    "stängning şimdi kapanış закрытие закрытия terakhir 收盘 收盘价 收盤 收盤價 收市 終値 종가 "
    "收盤指數 收盘指数"
)
PRICE = _any("price prc kurs cours precio preço prezzo koers fiyat цена 价格 価格 nav")
HIGH = _any(
    "high highest hi askhi max maximum hoch tageshoch haut máximo máxima massimo hoog hoogste "
    "najwyższy högsta yüksek макс максимум tertinggi 高 最高 最高价 最高價 高値 고가"
)
LOW = _any(
    "low lowest lo bidlo min minimum tief tagestief bas mínimo mínima minimo laag laagste "
    "najniższy lägsta düşük мин минимум terendah 低 最低 最低价 最低價 安値 저가"
)
OPEN = _any("open opening")
ASIDES = _any(  # words that leave a price a price
    "index value rate spot share stock unit per trade traded official daily market in of de du "
    "usd eur gbp gbx jpy chf cad aud cny hkd inr brl sek nok dkk pln try rub krw us"
)
OTHER_FIELDS = _any(
    "open high low volume vol factor prev previous pre change chg time date bid ask size "
    "dividend div return returns ret split pct"
)
VOLUME = _any("volume vol volumen wolumen")
RETURN = _any(
    "return returns ret retx logret rf rendite rendement rendimiento retorno 收益率 pct change chg"
)
LEVEL = _any("index cumulative cum level") | PRICE
INTEREST = _any("yield interest tbill bill inflation unemployment zins taux")
EXCHANGE = _any("exchange fx spot wechselkurs")
INTEREST_CODE = re.compile(
    r"(dgs|dtb|gs|tb)\d+(m[os]|wk|yr)?|fedfunds|dff|sofr|.*(libor|euribor).*"
)
# A unit in brackets, or a ticker as R's quantmod writes it.
_NO_PART_OF_THE_NAME = re.compile(r"[(\[].*?[)\]]|^[A-Z\d^=.-]+\.(?=(Adjusted|Close)$)")
_ADJUSTED_CLOSE = re.compile(
    "(?<!不)(复权|調整後|调整后)(收盘|終値|价|$)|收盘.*(?<!不)复权|^adj(usted)?clos"
)


def words_of(heading: str) -> list[str]:
    return re.findall(r"[^\W_]+", plain(re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", heading)))


def joined(heading: str) -> str:
    return "".join(words_of(heading))


def says(heading: str, words: frozenset[str]) -> bool:
    return joined(heading) in words or not words.isdisjoint(words_of(heading))


def part_named(heading: str) -> str | None:
    return next((part for part, words in PARTS.items() if joined(heading) in words), None)


def names_dates(heading: str) -> bool:
    return says(heading, DATE | TIME) or part_named(heading) in ("year", "quarter", "month", "day")


def price_rank(heading: str, known: Collection[str] = ()) -> int | None:
    """The lower, the more it is the price that is wanted: adjusted closes first, then closes.

    None for any name that is not known to mean a price, such as "adjusted beta". `known` has more
    words that may stand in it, such as a ticker.
    """
    if says(heading, OTHER_FIELDS):
        return None
    own = set(words_of(_NO_PART_OF_THE_NAME.sub(" ", heading)))
    spelt_out = bool(_ADJUSTED_CLOSE.search(joined(heading)))
    kinds = [is_adjusted(heading), says(heading, CLOSE), says(heading, PRICE)]
    others = own - ADJUSTED - CLOSE - PRICE - {"px"}
    unknown = {word for word in others - ASIDES - set(known) if word.isascii() and word.isalpha()}
    if not any(kinds) or (unknown and sum(kinds) < 2 and not spelt_out):
        return None
    return 2 * kinds.index(True) + bool(others)


def is_adjusted(heading: str) -> bool:
    return bool(_ADJUSTED_CLOSE.search(joined(heading))) or says(heading, ADJUSTED)


def subject_of(heading: str) -> frozenset[str]:
    """What a column of prices is of, such as a ticker, without the words for its field."""
    fields = HIGH | LOW | ADJUSTED | CLOSE | PRICE | RETURN | ASIDES | {"px", "plus", "day", "log"}
    own = words_of(re.sub(r"^\d\. |[(\[].*?[)\]]", " ", heading))
    return frozenset(word for word in own if word not in fields and not is_adjusted(word))


def subjects(headings: Iterable[str]) -> set[str]:
    """The words that go with several fields, as the ticker does in AAPL.Open and AAPL.Close."""
    fields = OTHER_FIELDS | ADJUSTED | CLOSE | PRICE
    stems = Counter(
        frozenset(own - fields) for own in map(set, map(words_of, set(headings))) if own & fields
    )
    return {word for stem, count in stems.items() if count > 1 for word in stem}
