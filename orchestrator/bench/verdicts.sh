# shellcheck shell=bash
# The sections about scorecards. bench.sh reads this file, and sets the variables.
# shellcheck disable=SC2154

evaluate() {
    local out=$1
    shift
    rm -rf "$out"
    TESTBED_CACHE=$work/cache "$testbed" evaluate "$@" --out "$out" >log 2>&1
}

# join_cards FOLDER FOLDER: for each comparison that both have, the outcome, the difference and the least difference
# in the first, the same three in the second, and the comparison's name.
join_cards() {
    awk -F, '
        FNR == 1 { for (i = 1; i <= NF; i++) at[$i] = i; next }
        { name = $1 " " $2 " " $3; figures = $at["outcome"] " " $at["difference"] + 0 " " $at["least_difference"] + 0 }
        NR == FNR { first[name] = figures; next }
        name in first { print first[name], figures, name }' "$1/scorecard.csv" "$2/scorecard.csv"
}

# outcomes FOLDER: the outcome of each comparison.
outcomes() {
    awk -F, 'NR == 1 { for (i = 1; i <= NF; i++) at[$i] = i; next } { print $at["outcome"] }' "$1/scorecard.csv"
}

# How many of the usual scorecard's comparisons are settled, and how many of those 100 fresh seeds contradict.
settled() {
    local counts
    alone "evaluate c4, s" "$(timed %R evaluate card c4 --no-cache)"
    evaluate fresh c4 --no-cache --repeat 100 --seed 500001
    read -ra counts < <(join_cards card fresh | awk '
        function side(difference, least) { return difference > least ? 1 : difference < -least ? -1 : 0 }
        { all++ }
        $1 == "undecided" { next }
        { settled++ }
        $4 == $1 { confirmed++ }
        $4 != "undecided" && $4 != $1 { contradicted++; print "contradicted:", $0 >"/dev/stderr" }
        side($2, $3) != side($5, $6) { astray++ }
        END { print all, settled, contradicted + 0, astray + 0, confirmed + 0 }')
    alone "  its comparisons" "${counts[0]}"
    alone "  the share that is settled" "$(calc "${counts[1]} / ${counts[0]}")"
    alone "  settled alike by 100 fresh seeds" "${counts[4]}"
    alone "  settled otherwise by those seeds" "${counts[2]}"
    alone "  whose mean on those seeds is outside the verdict" "${counts[3]}"
}

scorecard() {
    local first
    rm -rf cache
    first=$(timed %R evaluate card c4 --against cubic,bbr)
    alone "evaluate c4 --against cubic,bbr, s" "$first"
    alone "  with the baselines cached" "$(timed %R evaluate card c4 --against cubic,bbr)"
    rm -rf card
    [ -z "$baseline" ] || alone "  the baseline binary" "$(timed %R "$baseline" evaluate c4 --against cubic,bbr --out card)"
}

# Every tenth run has both sides. The nine after it take its candidate as a stored baseline, as a gate in CI does.
itself() {
    local run folder against passed=0
    for run in $(seq 20); do
        folder=card against=./stored
        if [ $((run % 10)) = 1 ]; then folder=stored against=c4; fi
        if evaluate "$folder" c4 --against "$against" --no-cache --seed "${run}000" --fail-on worse; then
            passed=$((passed + 1))
        fi
        outcomes "$folder" >>all-outcomes
    done
    alone "C4 against itself passes --fail-on worse, of 20" "$passed"
    alone "  the comparisons of those runs" "$(wc -l <all-outcomes)"
    alone "  better or worse" "$(grep -cx -e better -e worse all-outcomes)"
}

# Verdicts that are better on one engine and worse on the other.
engines() {
    evaluate in-sim c4 --against cubic,bbr1
    evaluate in-guest c4 --against cubic,bbr1 --engine guest --repeat 8
    join_cards in-sim in-guest | awk '$1 != "undecided" && $4 != "undecided"' >both
    awk '($1 $4) ~ /^(betterworse|worsebetter)$/' both >opposed
    alone "Comparisons that are settled in sim and in the guest" "$(wc -l <both)"
    alone "  better in one and worse in the other" "$(wc -l <opposed)"
    cat opposed
}
