# The commands behind every figure in the manual. With dtmarl's environment active:
#
#   make -C benchmarks results/compare.csv    # one result
#   make -C benchmarks -j2 quality            # all costs; other work does not change them
#   make -C benchmarks speed                  # all times; use an idle machine
#   make -C benchmarks pictures               # docs/img/, from those results and runs
#
# A result that exists is kept: delete its file to measure it again. Runs go to runs/benchmarks/,
# which has to be empty for a new version of the code. MELBOURNE and SAN_FRANCISCO name the folders
# of the data sets that docs/results.md describes.
SHELL := bash
RUNS := ../runs/benchmarks
export OMP_NUM_THREADS := 1
export MELBOURNE
export DTMARL_SAN_FRANCISCO := $(SAN_FRANCISCO)
.DELETE_ON_ERROR:
.SECONDARY:
.PHONY: quality speed pictures

QUALITY := 20x5.csv 50x10.csv 200x30.csv melbourne.csv compare.csv walkthrough.csv \
	ablation.txt price-sizes.txt intervals.txt \
	$(foreach each,energy deadline worst,objective-$(each).txt) \
	$(foreach each,20x5 downtown,mobile-$(each).txt) migration.csv \
	$(foreach each,pretrained nearest greedy,joint-$(each).csv) station-optimum.txt \
	$(foreach each,20x5 50x10 powers placed learners alone,scheduling-$(each).jsonl) locality.txt
SPEED := decisions.csv speed.txt aoci.txt joint.txt prices.txt traces.txt evaluation.txt learners.txt \
	local-scaling.txt
quality: $(addprefix results/,$(QUALITY))
speed: $(addprefix results/,$(SPEED))
pictures: | $(RUNS)/polls
	python pictures.py $(RUNS)

# Runs the rest of the line with out=, and keeps its summary.csv as the result.
KEEP = out=$(RUNS)/$(basename $(@F)) && cp $(RUNS)/$(basename $(@F))/summary.csv $@
SNAPSHOTS := dtmarl evaluate seed=1 slots=1
HEURISTICS := pretrained,pretrained+polish,pretrained_local,local_search,greedy,nearest
SMALL := scenario.devices=20 scenario.stations=5
comma := ,
listed = $(subst $() ,$(comma),$(strip $(1)))

# Single runs, each with its CPU time. runners=0 gives the weights of the default, without Ray.
maddpg-0 := seed=0
maddpg-1 := seed=1
maddpg-2 := seed=2
mappo-0 := algo=mappo
local-0 := model=local
mobile-mappo := scenario=mobile model=mlp algo=mappo
polls := task=scheduling algo=mappo scheduling.interference=true $(SMALL)
TRAINED := $(addprefix $(RUNS)/,maddpg-0 maddpg-1 maddpg-2 mappo-0 local-0)
$(TRAINED) $(addprefix $(RUNS)/,mobile-mappo polls):
	TIMEFORMAT='$(@F): %0U s of CPU'; \
	{ time dtmarl train $($(@F)) runners=0 out=$@ 2>&3; } 3>&2 2>>results/training.txt
results/training.txt: $(TRAINED) ;

results/20x5.csv:
	$(SNAPSHOTS) 'policies=[$(HEURISTICS),exact]' $(SMALL) episodes=100 $(KEEP)
results/50x10.csv: | $(TRAINED)
	$(SNAPSHOTS) 'policies=[$(HEURISTICS),exact,$(call listed,$(TRAINED))]' scenario=paper \
		episodes=100 $(KEEP)
results/200x30.csv:
	$(SNAPSHOTS) 'policies=[$(HEURISTICS)]' scenario.devices=200 scenario.stations=30 \
		baseline=greedy episodes=30 $(KEEP)
results/melbourne.csv:
	$(SNAPSHOTS) 'policies=[$(HEURISTICS)]' baseline=greedy episodes=10 \
		scenario.stations_file=$(MELBOURNE)/site-optus-melbCBD.csv \
		scenario.devices_file=$(MELBOURNE)/users-melbcbd-generated.csv $(KEEP)
results/ablation.txt:
	python ablation.py >$@
results/locality.txt: | results/50x10.csv
	python local.py locality $(RUNS)/50x10 ../docs/img/locality.png >$@

$(RUNS)/learners:
	dtmarl train -m +experiment=compare algo=maddpg,mappo,masac,qmix,ippo 'seed=range(3)' out=$@
results/compare.csv: | $(RUNS)/learners
	dtmarl evaluate 'policies=[$(RUNS)/learners,pretrained,greedy]' baseline=greedy \
		episodes=1000 slots=1 $(KEEP)
	cp $(RUNS)/compare/learning_curves.csv results/compare-curves.csv
	cp $(RUNS)/compare/learning_baselines.csv results/compare-baselines.csv
# The walk-through, as its page has it.
blocks = sed -n '/^```$(1)/,/^```$$/{/```/!p}' ../docs/walkthrough.md
results/walkthrough.csv:
	mkdir -p $(RUNS)/walkthrough
	$(call blocks,python) >$(RUNS)/walkthrough/awr.py
	$(call blocks,sh) | (cd $(RUNS)/walkthrough && bash -e)
	cp $(RUNS)/walkthrough/runs/table/summary.csv $@
results/price-sizes.txt: | $(RUNS)/learners
	python price_sizes.py $(RUNS)/learners/00[0-5]_* >$@

results/objective-%.txt:
	python objectives.py $(RUNS)/objectives $* 1 >$@
results/mobile-%.txt:
	python mobile.py $(RUNS)/mobile $* pretrained >$@
results/migration.csv: | $(RUNS)/mobile-mappo
	dtmarl evaluate 'policies=[$(RUNS)/mobile-mappo,hindsight,pretrained,never_migrate,always_migrate]' \
		baseline=never_migrate episodes=20 $(KEEP)

results/joint-%.csv:
	dtmarl simulate policy=$* $(KEEP)
results/station-optimum.txt:
	python station_optimum.py >$@
results/scheduling-alone.jsonl:
	python scheduling.py 20x5 mappo 0 runners=0 scheduling.interference=false >$@
results/scheduling-powers.jsonl:
	python scheduling.py 20x5 mappo 0 runners=0 'scheduling.power_dbm=[3,13,23]' >$@
results/scheduling-placed.jsonl:
	python scheduling.py 20x5 mappo 0 runners=0 scheduling.placement=pretrained >$@
results/scheduling-learners.jsonl:
	python scheduling.py 20x5 maddpg,masac,qmix 0 runners=0 >$@
results/scheduling-%.jsonl:
	python scheduling.py $* mappo 0 1 2 runners=0 >$@

results/decisions.csv:
	$(SNAPSHOTS) 'policies=[$(HEURISTICS),exact]' episodes=25 $(KEEP)
results/evaluation.txt:
	python evaluation.py 50 >$@
results/learners.txt:
	python speedups.py learners >$@
results/local-scaling.txt:
	python local.py scaling >$@
results/%.txt:
	python $*.py >$@
