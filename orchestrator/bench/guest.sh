# shellcheck shell=bash
# The sections of bench.sh about the guest engine. They need no root, but for `disturbed`.

qemu_kernel() { "${testbed:?}" kernel build --for qemu; }

two_flows() {
    printf 'duration = "%ss"\n[bottleneck]\nrate = "20Mbit"\nrtt = "80ms"\n[[flow]]\ncc = "cubic"\n[[flow]]\ncc = "bbr"\n' "$1" >two.toml
}

speed() {
    local image fast slow links
    image=$(qemu_kernel)
    # By turns, so that a change in the host's speed meets both.
    for _ in $(seq "${runs:?}"); do
        for _ in 1 2 3; do timed %R run competition.toml --engine guest; done >>fast
        timed %R run competition.toml --engine guest --kernel "$image" >>slow
    done
    fast=$(middle <fast) slow=$(middle <slow)
    alone "competition in user-mode Linux, report included, s" "$fast"
    alone "  in QEMU, s" "$slow"
    alone "  QEMU over user-mode Linux" "$(calc "$slow / $fast")"
    two_flows 120
    for links in kernel userspace; do
        alone "Two TCP flows for 120 s, $links links, times real time" \
            "$(calc "120 / $(median timed %R run two.toml --engine guest --links "$links")")"
    done
}

suite() {
    local loops=()
    alone "c4-suite in the guest, s" "$(timed %R run c4-suite --engine guest)"
    alone "  its valid trials, of 32" "$(column trials valid | grep -c true)"
    mv out/flows.csv quiet.csv
    for _ in $(seq "$(nproc)"); do
        timeout 600 sh -c 'while :; do :; done' &
        loops+=($!)
    done
    alone "  beside a busy loop for each core, s" "$(timed %R run c4-suite --engine guest)"
    kill "${loops[@]}"
    alone "  its valid trials, of 32" "$(column trials valid | grep -c true)"
    alone "  rows of flows.csv that the loops changed" "$(diff quiet.csv out/flows.csv | grep -c '^>' || true)"
}

# The peak of the largest process, which is the guest's kernel with all the guest's memory.
memory() {
    local seconds
    for seconds in 20 200; do
        rm -rf out
        /usr/bin/time -f %M -o usage "$testbed" run competition --engine guest --set "duration=${seconds}s" --out out >log 2>&1
        alone "Peak memory of competition for $seconds s in the guest, MB" "$(calc "$(tail -n 1 usage) / 1000")"
    done
}

# compare FOLDER FOLDER METRIC...: a line for each case, with each mean and its 95% interval.
# A * marks a pair whose intervals do not overlap.
compare() {
    awk -F, -v metrics=" ${*:3} " '
        FNR == 1 { side++; for (i = 1; i <= NF; i++) c[$i] = i; next }
        { key = ($c["flow"] == "" ? $c["direction"] : $c["flow"]) ":" $c["metric"] }
        !index(metrics, " " key " ") { next }
        side == 1 { mean[$1, key] = $c["mean"]; low[$1, key] = $c["ci95_low"]; high[$1, key] = $c["ci95_high"]; n[$1] = $c["n"]; next }
        !($1 in line) { order[++cases] = $1; line[$1] = "| " $1 " | " n[$1] ", " $c["n"] " |" }
        {
            apart = $c["ci95_low"] > high[$1, key] || $c["ci95_high"] < low[$1, key]
            digits = $c["metric"] ~ /_ms$/ ? 1 : 3
            cell = "%." digits "f ± %." digits "f"
            line[$1] = line[$1] sprintf(" " cell " / " cell "%s |", mean[$1, key], high[$1, key] - mean[$1, key],
                $c["mean"], $c["ci95_high"] - $c["mean"], apart ? " *" : "")
        }
        END { for (i = 1; i <= cases; i++) print line[order[i]] }
    ' "$1/summary.csv" "$2/summary.csv"
}

# keep NAME ARGUMENT...: a run in the guest, in a folder of that name.
keep() {
    run "${@:2}" --engine guest
    rm -rf "$1"
    mv out "$1"
}

spread() {
    local other flow
    keep kernel competition --repeat 20
    keep userspace competition --repeat 20 --links userspace
    keep qemu competition --repeat 8 --kernel "$(qemu_kernel)"
    for other in userspace qemu; do
        echo "Share and median RTT: user-mode Linux on kernel links / $other"
        for flow in c4 cubic bbr; do
            compare kernel "$other" "$flow:share" "$flow:rtt_p50_ms" | sed "s/competition/$flow/"
        done
    done
}

agreement() {
    keep kernel link-agreement --links kernel
    keep userspace link-agreement --links userspace
    echo "Seeds, the rival's share, utilization and median queue: kernel / userspace links"
    compare kernel userspace rival:share forward:utilization forward:queue_p50_ms | sed 's/link-agreement_//'
}

middle() { sort -g | awk '{ v[NR] = $1 } END { printf "%.2f\n", (v[int((NR + 1) / 2)] + v[int(NR / 2) + 1]) / 2 }'; }

# stalled STALLS CC BUFFER ARGUMENT...: medians over all trials, valid or not, and the verdicts.
stalled() {
    printf 'duration = "20s"\n[bottleneck]\nrate = "10Mbit"\nrtt = "40ms"\nbuffer = "%s"\n[[flow]]\ncc = "%s"\n' "$3" "$2" >alone.toml
    TESTBED_STALLS=$1 run alone.toml --links userspace "${@:4}"
    printf '| %s | %s | %s%% | %s | %s | %s | %s invalid, %s cautioned |\n' "$2" "${1:-none}" \
        "$(column trials stalled_share | awk '{ print 100 * $1 }' | middle)" \
        "$(column flows goodput_mbps | middle)" "$(column links queue_p50_ms | sed -n 'p;n' | middle)" \
        "$(column flows rtt_p95_ms | middle)" "$(column trials valid | grep -c false || true)" \
        "$(column trials caution | grep -c . || true)"
}

stalls() {
    local stalls
    echo "Controller, stalls, time stalled, Mbit/s, median queue ms, 95th percentile of the RTT ms, verdicts"
    for stalls in "" 1ms/1s 1ms/100ms 3ms/1s 3ms/300ms 1ms-5ms/100ms 10ms/1s 150ms/20s; do
        stalled "$stalls" bbr 1000p --engine guest --repeat 4
        stalled "$stalls" c4 2bdp --engine guest --repeat 4
    done
}

disturbed() {
    local stalls
    stalled "" bbr 1000p --engine guest --repeat 4
    for stalls in "" 1ms-5ms/1s 1ms-5ms/300ms 1ms-5ms/100ms; do stalled "$stalls" bbr 1000p --repeat 2; done
}
