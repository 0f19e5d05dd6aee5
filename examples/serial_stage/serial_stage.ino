// Drives up to three STEP/DIR stepper drivers for mamove's `driver = "serial"`. See docs/serial-stage.md.
// The pins are those of an Arduino Uno with a CNC shield. Positions are in steps, speeds in steps a second.
//
//   MOVE X 8000 4000   DONE X         go to a position, at a speed
//   HOME X             HOMED X        find the home switch, and back off it
//   POS? X             POS X 8000 1   the position, and 1 if the axis is homed
//   STOP               OK
//
// Anything that arrives during a move brakes it, and STOPPED X then takes the place of DONE X.
// A failure is answered by a line that starts with ERR.

// Set these to suit your rail. The figures are for 80 steps a millimetre.
const long TRAVEL = 32000;         // the furthest that homing looks for the switch
const long PULL_OFF = 80;          // how far homing backs off it
const long HOMING_SPEED = 1600;    // slow enough to stop dead
const long SETTLE_MS = 20;         // how long the switch must stay pressed
const float ACCELERATION = 16000;  // steps a second squared
const int HOME_DIRECTION = -1;     // -1 if the switch lies towards lower positions, else 1
const long HOME_POSITION = 0;      // where the switch trips
const int PRESSED = LOW;           // HIGH for a normally closed switch, with which a broken wire is noticed at once
const int ENABLE_PIN = 8;

struct Axis {
  char name;
  int stepPin, directionPin, switchPin;
  long position;
  bool homed;
};
Axis axes[] = {{'X', 2, 5, 9, 0, false}, {'Y', 3, 6, 10, 0, false}, {'Z', 4, 7, 11, 0, false}};

enum Ending { ARRIVED, STOPPED, AT_SWITCH };

// Declared here, because the Arduino IDE would otherwise declare them above the types that they use.
Ending run(Axis &axis, long distance, long speed);
void move(Axis &axis, long target, long speed);
void home(Axis &axis);
bool backOff(Axis &axis);
bool pressed(const Axis &axis);
void say(const char *before, const Axis &axis, const char *after);

void setup() {
  for (Axis &axis : axes) {
    pinMode(axis.stepPin, OUTPUT);
    pinMode(axis.directionPin, OUTPUT);
    pinMode(axis.switchPin, INPUT_PULLUP);
  }
  pinMode(ENABLE_PIN, OUTPUT);
  digitalWrite(ENABLE_PIN, LOW);  // the motors hold, so that a cable cannot drag a carriage
  Serial.begin(115200);
  Serial.println("READY");
}

void loop() {
  static char line[48];
  static unsigned length = 0;
  if (!Serial.available()) return;
  char next = toupper(Serial.read());
  if (next == '\n') {
    line[length] = '\0';
    length = 0;
    obey(line);
  } else if (next != '\r' && length < sizeof line - 1) {
    line[length++] = next;
  }
}

void obey(const char *line) {
  if (!strcmp(line, "STOP")) {
    Serial.println("OK");
    return;
  }
  char word[6], name, surplus;
  long target, speed;
  int fields = sscanf(line, "%5s %c %ld %ld %c", word, &name, &target, &speed, &surplus);
  for (Axis &axis : axes) {
    if (fields < 2 || name != axis.name) continue;
    if (fields == 4 && !strcmp(word, "MOVE") && speed > 0) return move(axis, target, speed);
    if (fields == 2 && !strcmp(word, "HOME")) return home(axis);
    if (fields == 2 && !strcmp(word, "POS?")) {
      char numbers[16];
      sprintf(numbers, " %ld %d", axis.position, axis.homed);
      return say("POS ", axis, numbers);
    }
  }
  Serial.println("ERR unknown command or axis");
}

void move(Axis &axis, long target, long speed) {
  Ending ending = run(axis, target - axis.position, speed);
  if (ending == AT_SWITCH) {
    axis.homed = false;  // it stopped dead, which may have cost steps
    say("ERR ", axis, " ran into its home switch");
  } else {
    say(ending == ARRIVED ? "DONE " : "STOPPED ", axis, "");
  }
}

// The switch must be seen open, then pressed, then open again. A stuck or unplugged one fails that.
void home(Axis &axis) {
  axis.homed = false;
  if (pressed(axis) && !backOff(axis)) return;
  Ending ending = run(axis, HOME_DIRECTION * TRAVEL, HOMING_SPEED);
  if (ending != AT_SWITCH) return say("ERR ", axis, ending == STOPPED ? " homing stopped" : " home switch not found");
  delay(SETTLE_MS);  // a motor's noise on the wire is over by then, and a real press is not
  if (!pressed(axis)) return say("ERR ", axis, " home switch only flickered");
  axis.position = HOME_POSITION;
  if (!backOff(axis)) return;
  axis.homed = true;
  say("HOMED ", axis, "");
}

bool backOff(Axis &axis) {
  bool stopped = run(axis, -HOME_DIRECTION * PULL_OFF, HOMING_SPEED) == STOPPED;
  if (!stopped && !pressed(axis)) return true;
  say("ERR ", axis, stopped ? " homing stopped" : " home switch stays pressed");
  return false;
}

// Speeds up, cruises and slows down. After n steps from rest, the speed is sqrt(2 * ACCELERATION * n).
Ending run(Axis &axis, long distance, long speed) {
  int direction = distance < 0 ? -1 : 1;
  digitalWrite(axis.directionPin, direction > 0 ? HIGH : LOW);
  long left = labs(distance), fullRamp = (float)speed * speed / (2 * ACCELERATION) + 1, ramp = 0;
  unsigned long cruise = 1000000L / speed, last = micros();
  Ending ending = ARRIVED;
  for (; left > 0; left--) {
    if (direction == HOME_DIRECTION && pressed(axis)) return AT_SWITCH;
    if (Serial.available() && left > ramp) {
      ending = STOPPED;
      left = ramp + 1;
    }
    ramp = min(min(ramp + 1, left), fullRamp);
    unsigned long interval = ramp < fullRamp ? 1e6 / sqrt(2 * ACCELERATION * ramp) : cruise;
    while (micros() - last < interval) continue;
    last += interval;
    digitalWrite(axis.stepPin, HIGH);
    axis.position += direction;
    digitalWrite(axis.stepPin, LOW);  // the call itself takes longer than the 2 microseconds that drivers need
  }
  return ending;
}

bool pressed(const Axis &axis) { return digitalRead(axis.switchPin) == PRESSED; }

void say(const char *before, const Axis &axis, const char *after) {
  Serial.print(before);
  Serial.print(axis.name);
  Serial.println(after);
}
