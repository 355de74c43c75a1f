# The programs of scripts/trial. Each runs in a copy of files/, with the file `text` as its input.
# shellcheck disable=SC2016 # the programs expand these

# Language runtimes, with threads or children where they have them.
program python3 -c 'import concurrent.futures as c, hashlib, tempfile
tempfile.TemporaryFile()
print(list(c.ThreadPoolExecutor(4).map(lambda n: hashlib.sha1(b"x" * n).hexdigest(), range(0, 90000, 9000))))'
program pypy3 -c 'import threading
sums = []
threads = [threading.Thread(target=lambda: sums.append(sum(range(10**6)))) for _ in range(3)]
[t.start() for t in threads]; [t.join() for t in threads]; print(sums)'
program perl -Mthreads -e 'print join(" ", map { $_->join } map { threads->create(sub { $_[0] ** 2 }, $_) } 1..4), "\n"'
program ruby -e 'p (1..4).map { |n| Thread.new { (1..n * 10000).map(&:to_s).size } }.map(&:value)'
program php -r 'echo md5(str_repeat("x", 100000)), preg_match("/(a|b)+c/", "ababc"), json_encode([ctype_digit("1")]), "\n";'
program node -e 'require("zlib").gzip("x".repeat(1e5), (e, z) => require("crypto").pbkdf2(z, "s", 999, 8, "sha1", (e, k) => console.log(k)))'
program java Sum.java
program javac -version
compare mono run_program sh -c 'mcs Sum.cs && exec mono Sum.exe'
program erl -noshell -eval 'S = self(), [spawn(fun() -> S ! N * N end) || N <- lists:seq(1, 99)],
  io:format("~p~n", [lists:sum([receive X -> X end || _ <- lists:seq(1, 99)])]), halt().'
program sbcl --noinform --non-interactive --eval '(print (sb-thread:join-thread (sb-thread:make-thread
  (lambda () (prog1 (length (loop for i below 500000 collect i)) (gc))))))'
program guile -c '(use-modules (ice-9 threads)) (display (par-map (lambda (n) (length (iota n))) (list 10 100000)))'
program racket -I racket/base -e '(displayln (for/sum ([i 100000]) i))'
program csi -e '(print (let loop ((i 0) (l (list))) (if (< i 100000) (loop (+ i 1) (cons i l)) (length l))))'
program ocaml sum.ml
program runhugs Sum.hs
program Rscript -e 'print(sum(solve(diag(50) * 2)))'
program swipl -g 'thread_create((numlist(1, 9999, L), sum_list(L, S), print(S), nl), T), thread_join(T)' -t halt
program gforth -e ': sum 0 1000 0 do i + loop ; sum . cr bye'
program lua5.4 -e 'print(coroutine.wrap(function() coroutine.yield(#io.read("a")) end)())'
program luajit -e 'local s = 0 for i = 1, 1e7 do s = s + i % 7 end print(s)'
program tclsh sum.tcl
program gawk '{ s += $1 } END { print s }'
program mawk '{ s += $1 } END { print s }'
program bc -l pi.bc
program dc -e '2 200 ^ p'
program m4 -Dgreen=red
program bash -c 'trap "echo caught" USR1; kill -USR1 $$; sort -rn | head -n 2; wait'
program dash -c 'sleep 0.1 & wait $!; echo $(tail -n 1)'
program zsh -c 'print ${(o)$(print c a b)}; sleep 0.1 & wait'
program ksh -c 'echo $(head -n 1) $((2 ** 20))'
program tcsh -f -c 'echo `head -n 1 text`'
program fish -c 'for i in (seq 3); math $i \* 2; end'
program busybox sh -c 'busybox wc -l'

# Written in Go, Rust and Haskell.
program fzf --filter '1999 gr'
program rg --threads 4 --sort path -c bottles .
program fdfind --threads 4 '^text$'
program shellcheck --shell=sh --format=json --severity=error sum.sh
program pandoc --from markdown --to html sum.tcl

# Compilers and other tools for developers.
program gcc -O2 -S -o - sum.c
program g++ -x c++ -E -P sum.c
program clang -O2 -S -o - sum.c
program make -j2 -s -f sum.mk --output-sync
program cmake -E sha256sum text
program objdump -d /usr/bin/true
program readelf -aW /usr/bin/true
program nm -D /usr/bin/ls
program strings /usr/bin/true
program gdb -nx -batch -ex 'print 6 * 7' -ex 'info files' /usr/bin/true
program strace -o /dev/null echo traced
program git grep --no-index --threads 4 -c bottles
program diff -s text text
program sqlite3 data 'create table t(n); insert into t select value from generate_series(1, 9999); select sum(n) from t'
program jq -Rn '[inputs | length] | add'
program file /usr/bin/true text
program man -l page.1
program dot -Tplain graph.dot
program convert -size 300x300 gradient: -blur 0x4 -depth 8 pgm:-
program sox -R -n -t raw -r 8000 -b 8 - synth 0.2 sine 440
program openssl dgst -sha512
program gpg --quiet --print-md sha256
program curl --silent "file:///etc/debian_version"
program rsync -a --out-format=%n text copy

# Compressors and archivers.
program gzip -n
program pigz -n -p 3
program bzip2
program pbzip2 -c -p3 -b1
program xz -T3 --block-size=100K
program zstd -T3
program lz4 -c
program lzip
program brotli -q 5
program 7z h -ba text
program tar --mtime=@0 -czf - text
program zip archive text

# The base system.
program sort --parallel=3 -S 100K -r
program sed 's/green/red/'
program grep -P '9{3}'
program find . -name '*.c' -exec wc -l '{}' +
program xargs -P 1 -n 9000 sh -c 'echo $#'
program ls -R
program cat
program tac
program dd bs=1000 count=9 status=none
program cp -v text copy
program mv -v text moved
program rm -v text
program ln -sv text link
program chmod -v 600 text
program install -v text copy
program du -b text
program stat -c %s text
program split --verbose -n 3 text
compare mktemp run_program sh -c 'mktemp -p . | wc -c'
program shuf --random-source=text -n 5
program sha256sum
program base64
program od -x
program wc
program uniq -c -f 1
program cut -c 1-3
program tr a-z A-Z
program factor 600851475143
program date -u -d @86400
program id
program getent passwd root
program iconv -t UTF-16
program locale
program env -i A=1 env
program timeout 10 echo in time
program nice echo nice
program flock text echo locked
# The terminal would echo its input at a time of its own.
program script --echo never -qec 'echo on a terminal' /dev/null
program ps -o comm= -p 1
program dpkg-query -W dpkg
program apt-config dump APT::Architecture
