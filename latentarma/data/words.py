"""The names of months and of units of time, in the main European languages. All are without accents or capitals."""

import re
from collections import defaultdict

from latentarma.data.columns import plain_name

MONTH_NAMES = (
    "january february march april may june july august september october november december",
    "januar februar marz april mai juni juli august september oktober november dezember",
    "janner feber maerz apr mai jun jul aug sept okt nov dez",
    "janvier fevrier mars avril mai juin juillet aout septembre octobre novembre decembre",
    "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre",
    "gennaio febbraio marzo aprile maggio giugno luglio agosto settembre ottobre novembre dicembre",
    "janeiro fevereiro marco abril maio junho julho agosto setembro outubro novembro dezembro",
    "januari februari maart april mei juni juli augustus september oktober november december",
    "januari februari marts april maj juni juli augusti setiembre oktober november desember",
    "styczen luty marzec kwiecien maj czerwiec lipiec sierpien wrzesien pazdziernik listopad grudzien",
    "stycznia lutego marca kwietnia maja czerwca lipca sierpnia wrzesnia pazdziernika listopada grudnia",
    "leden unor brezen duben kveten cerven cervenec srpen zari rijen listopad prosinec",
    "ianuarie februarie martie aprilie mai iunie iulie august septembrie octombrie noiembrie decembrie",
    "januar februar marcius aprilis majus junius julius augusztus szeptember oktober november december",
    "tammikuu helmikuu maaliskuu huhtikuu toukokuu kesakuu heinakuu elokuu syyskuu lokakuu marraskuu joulukuu",
    "январь февраль март апрель маи июнь июль август сентябрь октябрь ноябрь декабрь",
    "января февраля марта апреля мая июня июля августа сентября октября ноября декабря",
)


def _month_numbers() -> dict[str, int]:
    """Each name, and each abbreviation of three letters or more that can mean only one month."""
    names = {name: number for line in MONTH_NAMES for number, name in enumerate(line.split(), 1)}
    meanings = defaultdict(set)
    for name, number in names.items():
        for length in range(3, len(name)):
            meanings[name[:length]].add(number)
    short = {start: numbers.pop() for start, numbers in meanings.items() if len(numbers) == 1}
    return short | names | {"mar": 3, "mrz": 3, "mrt": 3}


MONTHS = _month_numbers()
# For each unit: parts of a word, and whole words. The first unit to match a part claims it.
UNIT_WORDS = {
    "irregular": ("bi_?month|bimest|semi_?month|half_?month|(four|4)_?week|quadrimest|cuatrimest", ""),
    "biweek": ("bi_?week|(two|2)_?week|fortnight|bisemana", ""),
    "half-year": ("half_?year|semest|halbjahr|halvar", "half"),
    "quarter": ("quarter|quartal|qtr|trimest|kwarta|kvartal|квартал", "q trim yq yyyyq"),
    "week": ("week|woche|semaine|semana|settimana|vecka|viikko|tydzien|tyden|недел", "w wk kw uke uge ew yyyyww"),
    "month": ("month|monat|mois|maand|maa?n[ae]d|miesiac|mesic|kuukausi|месяц", "m mm mo mon mth mes mese ym yyyymm"),
    "day": ("day_?of", "d dd day mday yday doy yyyyddd yyddd tag jour dia giorno dag dzien день"),
    "hour": ("hour|stunde|heure", "h hh hr hora ora uur timme godzina час"),
    "minute": ("minut", "min"),
    "season": ("season|saison|temporada|stagione|seizoen", ""),
    "year": ("year|jahr|annee|jaar", "yr yyyy an ano anno ar aar rok vuosi год"),
}


def month_number(word: str) -> int:
    """From 1, or 0 if the word is no month."""
    return MONTHS.get(plain_name(word), 0)


def unit_named(header: object) -> str | None:
    """The unit of time that a header names, if it names just one. Year and season give way to any other."""
    text, found = plain_name(header), []
    for unit, (parts, words) in UNIT_WORDS.items():
        text, count = re.subn(parts, "_", text)
        if count or set(text.split("_")) & set(words.split()):
            found.append(unit)
    finer = [unit for unit in found if unit not in ("year", "season")] or found[:1]
    return finer[0] if len(finer) == 1 else None
