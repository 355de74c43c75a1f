// Stands in for the retread program, of which the probes need only the scan command.
#include <vector>

#include "supervisor/launch/scan.h"

int main(int argc, char** argv) {
  if (argc < 2 || std::string_view(argv[1]) != "internal-scan") return 2;
  return retread::run_scan(std::vector<std::string>(argv + 2, argv + argc));
}
