# make check     the core against vectors.json, with sanitizers
# make harness   the core for this computer, with sanitizers; harness/harness.py runs it
# make example   the example board for a Cortex-M0+
# make fuzzer    the libFuzzer target
# make fuzz      fuzz for FUZZ_SECONDS, going on from where the last run stopped

BUILD ?= build
PYTHON ?= python3
VECTORS ?= vectors.json
CLANG ?= clang
CROSS ?= arm-none-eabi-
SANITIZE ?= -fsanitize=address,undefined -fno-sanitize-recover=all
FUZZ_SECONDS ?= 60

STRICT = -std=c99 -pedantic -Wall -Wextra -Wconversion -Wshadow -Wcast-qual -Wcast-align \
	-Wmissing-prototypes -Wstrict-prototypes -Wvla -Werror -Icore
CORTEX = -mcpu=cortex-m0plus -mthumb -Os -ffunction-sections -fdata-sections -fcallgraph-info=su
CORE = $(wildcard core/*.c)
HEADERS = $(wildcard core/*.h)
CORTEX_OBJECTS = $(patsubst %.c,$(BUILD)/%.o,$(notdir $(CORE)) board.c startup.c)

vpath %.c core example

.PHONY: check harness example fuzzer fuzz clean
.DELETE_ON_ERROR:

check: $(BUILD)/vectors
	$<

harness: $(BUILD)/harness
example: $(BUILD)/example.elf
fuzzer: $(BUILD)/fuzzer

$(BUILD):
	mkdir -p $@

$(BUILD)/vectors.inc: $(VECTORS) harness/vectors.py | $(BUILD)
	$(PYTHON) harness/vectors.py $< > $@

$(BUILD)/vectors: harness/vectors.c $(BUILD)/vectors.inc $(CORE) $(HEADERS)
	$(CC) $(STRICT) -I$(BUILD) -g $(SANITIZE) $(filter %.c,$^) -o $@

$(BUILD)/harness: harness/harness.c $(CORE) $(HEADERS) | $(BUILD)
	$(CC) $(STRICT) -g $(SANITIZE) $(filter %.c,$^) -o $@

$(BUILD)/fuzzer: harness/fuzz.c $(CORE) $(HEADERS) | $(BUILD)
	$(CLANG) $(STRICT) -g -O1 -fsanitize=fuzzer $(SANITIZE) $(filter %.c,$^) -o $@

$(BUILD)/%.o: %.c $(HEADERS) | $(BUILD)
	$(CROSS)gcc $(STRICT) $(CORTEX) -c $< -o $@

$(BUILD)/example.elf: $(CORTEX_OBJECTS) example/board.ld
	$(CROSS)gcc $(CORTEX) --specs=nano.specs -nostartfiles -Wl,--gc-sections,--fatal-warnings \
		-T example/board.ld $(CORTEX_OBJECTS) -o $@
	$(CROSS)size $@

fuzz: $(BUILD)/fuzzer
	mkdir -p $(BUILD)/corpus
	$< -max_total_time=$(FUZZ_SECONDS) -max_len=600 -artifact_prefix=$(BUILD)/ $(BUILD)/corpus

clean:
	$(RM) -r $(BUILD)
