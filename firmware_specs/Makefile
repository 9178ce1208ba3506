# make check     the core against vectors.json, with sanitizers
# make harness   the core for this computer, with sanitizers; harness/harness.py runs it
# make example   the example board for a Cortex-M0+
# make microbit  a BS and an MS for the Cortex-M0 of `qemu-system-arm -M microbit`
# make cxx       the core and the example board as C++, for this computer and in an Arduino sketch
# make sketch    the example sketch for an Arduino Uno
# make fuzzer    the libFuzzer target
# make fuzz      fuzz for FUZZ_SECONDS, going on from where the last run stopped

BUILD ?= build
PYTHON ?= python3
VECTORS ?= vectors.json
CLANG ?= clang
CROSS ?= arm-none-eabi-
ARDUINO ?= /usr/share/arduino/hardware/arduino/avr
SANITIZE ?= -fsanitize=address,undefined -fno-sanitize-recover=all
FUZZ_SECONDS ?= 60

WARNINGS = -pedantic -Wall -Wextra -Wconversion -Wshadow -Wcast-qual -Wcast-align -Wvla -Werror
STRICT = -std=c99 $(WARNINGS) -Wmissing-prototypes -Wstrict-prototypes -Icore
CORTEX = -mcpu=cortex-m0plus -mthumb -Os -ffunction-sections -fdata-sections -fcallgraph-info=su
CORE = $(wildcard core/*.c)
HEADERS = $(wildcard core/*.h)
CORTEX_OBJECTS = $(patsubst %.c,$(BUILD)/%.o,$(notdir $(CORE)) startup.c)
CORTEX_LINK = $(CROSS)gcc $(CORTEX) --specs=nano.specs -nostartfiles \
	-Wl,--gc-sections,--fatal-warnings -T example/board.ld
# As the Arduino IDE compiles, and those of its files that the sketch needs.
UNO = -mmcu=atmega328p -Os -ffunction-sections -fdata-sections -DF_CPU=16000000L -Icore \
	-I$(ARDUINO)/cores/arduino -I$(ARDUINO)/variants/standard
UNO_CXX = avr-g++ $(UNO) -std=gnu++11 -fno-exceptions -fno-threadsafe-statics
UNO_C_FILES = $(addprefix $(ARDUINO)/cores/arduino/,wiring.c wiring_digital.c wiring_shift.c hooks.c)
UNO_CXX_FILES = $(addprefix $(ARDUINO)/cores/arduino/,\
	main.cpp abi.cpp Print.cpp HardwareSerial.cpp HardwareSerial0.cpp)

vpath %.c core example

.PHONY: check harness example microbit cxx sketch fuzzer fuzz clean
.DELETE_ON_ERROR:

check: $(BUILD)/vectors
	$<

harness: $(BUILD)/harness
example: $(BUILD)/example.elf
microbit: $(BUILD)/microbit-BS.elf $(BUILD)/microbit-MS.elf
sketch: $(BUILD)/sketch.elf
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

$(BUILD)/example.elf: $(CORTEX_OBJECTS) $(BUILD)/board.o example/board.ld
	$(CORTEX_LINK) $(filter %.o,$^) -o $@
	$(CROSS)size $@

$(BUILD)/microbit-%.elf: harness/microbit.c $(CORTEX_OBJECTS) example/board.ld
	$(CORTEX_LINK) $(STRICT) -DROLE=BEAMLOOP_$* $(filter %.c %.o,$^) -o $@

cxx:
	$(CXX) -std=c++11 $(WARNINGS) -Icore -fsyntax-only -x c++ $(CORE) example/board.c
	$(UNO_CXX) -Wall -Wextra -Werror -include Arduino.h -fsyntax-only -x c++ $(CORE) example/board.c

$(BUILD)/sketch.elf: example/sketch/sketch.ino $(CORE) $(HEADERS) | $(BUILD)
	avr-gcc $(UNO) -std=gnu11 -Wall -Wextra -Werror -nostdlib -r $(CORE) -o $(BUILD)/uno-core.o
	avr-gcc $(UNO) -std=gnu11 -nostdlib -r $(UNO_C_FILES) -o $(BUILD)/uno-wiring.o
	$(UNO_CXX) -Wall -Wextra -Werror -include Arduino.h -c -x c++ $< -o $(BUILD)/uno-sketch.o
	$(UNO_CXX) -Wl,--gc-sections $(BUILD)/uno-*.o $(UNO_CXX_FILES) -o $@
	avr-size $@

fuzz: $(BUILD)/fuzzer
	mkdir -p $(BUILD)/corpus
	$< -max_total_time=$(FUZZ_SECONDS) -max_len=600 -artifact_prefix=$(BUILD)/ $(BUILD)/corpus

clean:
	$(RM) -r $(BUILD)
