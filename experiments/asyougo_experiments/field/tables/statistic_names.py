"""The words that label a row of statistics, in the languages that surveys come in."""

import functools
import re
import unicodedata

_WORDS = {
    "mean": "mean means average averages averaged avg ave avr mittel mittelwert mittelwerte "
    "durchschnitt schnitt moyenne moyennes moyen moy media medias medio promedio prom gemiddelde "
    "gemiddeld srednia prumer priemer medel medelvarde gennemsnit gjennomsnitt keskiarvo atlag "
    "ortalama rata rerata medie среднее средняя средний сред середнє μεσος μεση ø ⌀ μ "
    "平均 均值 평균",
    "median": "median mediana mediane mediaan medyan медиана 中位数 中央値 중앙값",
    "sum": "total totals totale totales totaux totaal totalt subtotal sum summe gesamt insgesamt "
    "gesamtergebnis ergebnis somme suma soma somma som summa razem celkem yhteensa osszesen toplam "
    "jumlah overall summary resumen resumo итого итог всего сумма "
    "合计 合計 总计 總計 总和 합계",
    "min": "min minimum minimo minima minimal lowest мин минимум 最小 최소 최솟값",
    "max": "max maximum maximo maxima maximal massimo maks maksimum highest макс максимум "
    "最大 최대 최댓값",
    "spread": "std stdev stddev stdv sd sigma deviation variance var standardabweichung stabw "
    "varianz ecart desviacion desvio desv desvest deviazione varianza variancia odchylenie "
    "standaarddeviatie standaardafwijking sapma отклонение ско дисперсия 标准差 標準偏差 표준편차",
    "count": "count anzahl",
}
_LONGEST_LABEL = 60  # characters; a longer cell is a remark
_MINUTES = re.compile(r"\d\s*min\b", re.IGNORECASE)
_UNSPACED = re.compile("[\u4e00-\u9fff\uac00-\ud7af]")  # scripts that join a label to its noun


def _plain(text: str) -> str:
    """In lower case with no accents, and with `avgRssi` as two words."""
    parted = unicodedata.normalize("NFKD", re.sub(r"(?<=[a-z]{3})(?=[A-Z])", " ", text))
    bare = "".join(letter for letter in parted if not unicodedata.combining(letter))
    return unicodedata.normalize("NFC", bare).lower()


_STATISTIC = {word: name for name, words in _WORDS.items() for word in _plain(words).split()}


@functools.lru_cache(4096)
def statistic(cell: str) -> str | None:
    """What a label such as `Mittelwert:` or `max RSSI` names. None if it is no such label.

    Returns:
        `mean`, `median`, `sum`, `min`, `max`, `spread` or `count`.
    """
    if len(cell) > _LONGEST_LABEL or _MINUTES.search(cell):
        return None
    text = _plain(cell) if not cell.isascii() or not cell.islower() else cell
    found = [_STATISTIC[word] for word in re.findall(r"[^\W_]+|⌀", text) if word in _STATISTIC]
    if _UNSPACED.search(text):
        found += [
            name for word, name in _STATISTIC.items() if _UNSPACED.match(word) and word in text
        ]
    if "mean" in found:  # as in `overall mean`
        return "mean"
    return found[0] if found else None
